"""Each paper's figures and their captions. A function here is a section of its notebook."""
