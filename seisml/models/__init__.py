"""Learned components: one LightningModule a file."""
