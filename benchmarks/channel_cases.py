"""The channels that the solvers are measured on."""

import risctl

DRAWN = 20


def named_cases(folder, count=None):
    """(name, channels) of the first `count` files in `folder`, or with no folder of seeded draws.

    With no `count`, that is every file, or `DRAWN` draws.
    """
    if folder is None:
        return [(f"seed {seed}", risctl.draw_channels(seed=seed)) for seed in range(count or DRAWN)]
    files = sorted(path for path in folder.iterdir() if path.suffix in (".npz", ".mat"))
    return [(path.name, risctl.load_channels(path)) for path in files[: count or None]]
