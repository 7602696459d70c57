"""Sizes past which a file is refused before anything is allocated for it."""

MAX_SAMPLES = 1_000_000
"""Samples in a trace."""

MAX_CELLS = 2_000_000_000
"""Inlines times crosslines, times the largest fold for gathers."""

MIN_FILL = 0.02
"""The share of a grid's cells that must hold a trace."""

MAX_TEXT_HEADERS = 10_000
"""Extended text headers of a SEG-Y file."""

MAX_TEXT_BYTES = 4_000_000_000
"""A horizon or polygon file."""

MAX_COLUMNS = 1000
"""Columns of a text table."""

MAX_SURFACE_NODES = 500_000_000
"""Nodes of a horizon's own grid."""

MAX_OUTLINE_BYTES = 500_000_000
"""A GeoJSON file or a shapefile."""

MAX_NESTING = 32
"""Brackets inside each other, in GeoJSON."""

MAX_OFFSET = 1_000_000
"""An offset in m or ft, or an angle in hundredths of a degree."""
