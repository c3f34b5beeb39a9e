"""The fuzzer: a `campaign` makes `mutations` of conformance files, and reads them by `probes`."""
