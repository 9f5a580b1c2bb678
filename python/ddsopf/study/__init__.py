"""What users call: studies, their settings, the loop and its checkpoints."""
