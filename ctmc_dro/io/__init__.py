"""Files: scenarios, arrival tables, counts, saved results, checkpoints and exports."""
