"""The files that every run writes."""

REPORT, CONFIG, MODEL = "report.html", "config.yaml", "model.ckpt"
