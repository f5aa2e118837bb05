"""Pictures. Only these modules import matplotlib, and only when one is drawn."""
