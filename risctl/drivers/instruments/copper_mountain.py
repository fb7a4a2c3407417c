"""Copper Mountain, through the socket or HiSLIP server of its PC program."""

from typing import ClassVar

from risctl.drivers.instruments.ena import Ena


class CopperMountain(Ena):
    dialect = "cmt"
    models = r"(CMT|Copper Mountain|Planar)\b"
    bandwidth = "SENS1:BWID"
    sweep_time = None
    arm: ClassVar = {"TRIG:SOUR": "BUS", "INIT1:CONT": "ON"}
    trigger = ("TRIG:SING",)
    data = "CALC1:SEL:DATA:SDAT?"
