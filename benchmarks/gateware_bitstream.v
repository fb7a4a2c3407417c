// The pins of an unpacked bitstream, for gateware_bitstream.py. Time is counted in clock cycles.
// In:  "0 BYTE" sends a byte, "1 N" runs until the pins rest for N cycles, "2 N" runs N cycles.
// Out: "byte BYTE", "pins CYCLE CS_N SCLK SDI LDAC_N", and "done CYCLE" after each command.
module bench;
  parameter CYCLES_PER_BIT = 12;
  reg clk = 0, rx = 1;
  wire tx, cs_n, sclk, sdi, ldac_n;
  chip fpga (.clk(clk), .rx(rx), .tx(tx), .cs_n(cs_n), .sclk(sclk), .sdi(sdi), .ldac_n(ldac_n));

  integer cycle = 0, active_at = 0, into_byte = 0, command, value, place;
  reg [3:0] pins = 4'b1001;
  reg [8:0] heard;

  task tick;
    begin
      #1 clk = 1;
      #1 clk = 0;
      cycle = cycle + 1;
      if (pins != {cs_n, sclk, sdi, ldac_n}) begin
        pins = {cs_n, sclk, sdi, ldac_n};
        active_at = cycle;
        $display("pins %0d %b %b %b %b", cycle, cs_n, sclk, sdi, ldac_n);
      end
      if (into_byte != 0 || !tx) begin
        active_at = cycle;
        into_byte = into_byte + 1;
        if (into_byte % CYCLES_PER_BIT == CYCLES_PER_BIT / 2) heard = {tx, heard[8:1]};
        if (into_byte == 9 * CYCLES_PER_BIT + CYCLES_PER_BIT / 2) begin
          if (heard[8]) $display("byte %0d", heard[7:0]);
          into_byte = 0;
        end
      end
    end
  endtask

  initial begin
    while ($fscanf(32'h8000_0000, "%d %d", command, value) == 2) begin
      active_at = cycle;
      if (command == 0)
        for (place = 0; place < 10; place = place + 1) begin
          rx = place == 0 ? 0 : place == 9 ? 1 : value[place-1];
          repeat (CYCLES_PER_BIT) tick;
        end
      else if (command == 1) while (cycle < active_at + value) tick;
      else repeat (value) tick;
      $display("done %0d", cycle);
      $fflush;
    end
    $finish;
  end
endmodule
