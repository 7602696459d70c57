"""`task=merge`: legacy surveys summed into one image."""
