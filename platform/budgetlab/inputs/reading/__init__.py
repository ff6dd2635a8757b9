"""The one path by which every input is read: any format and dialect in, one typed table out."""
