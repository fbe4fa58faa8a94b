"""Encode, call the kernels, decode. Nothing else imports the kernels."""
