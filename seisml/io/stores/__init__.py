"""The stores that surveys live in, beside SEG-Y: ZGY, MDIO and xarray."""
