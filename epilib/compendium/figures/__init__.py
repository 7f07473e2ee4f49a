"""Each paper's figures and their captions.

Each public function is a section of a paper's notebook: `study.show("without control")` calls
`without_control(study)` in that paper's module. The notebooks therefore fix their names.
"""
