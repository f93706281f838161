"""The messages' types, and the JSON Schemas and AsyncAPI file that are made from them."""
