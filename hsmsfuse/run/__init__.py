"""Round the pipeline: open the inputs, stage the outputs, and assemble the report."""
