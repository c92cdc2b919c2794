"""Regulatory capital under the Basel Framework. Paragraphs are cited by its chapters, CRE and MAR."""
