"""What a reconciliation gives back: views of its `Records` as tables, text and JSON.

single, many
    `Result` and `Results`. Both are views of a `contents.Contents`.
simulation, structure
    `Simulation`, and `Check`, which `recon check` prints.
summaries, text
    What printing a result shows, and the formatting that every summary in recon shares.
advice, fault_wording
    The suspects in words.
quality
    Adjustability, detectable biases and VDI 2048's figures.
reply, encoding
    The JSON of `POST /reconcile`: its schema, and the code that writes it.
"""
