"""What is derived from a problem or a result: each module or folder is one public function's."""
