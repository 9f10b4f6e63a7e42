"""Reading and writing rule files in the formats of Moses, cdec and Joshua."""
