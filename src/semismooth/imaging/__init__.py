"""Imaging models. Each module holds one public function."""
