"""LPAC-OTS and QC-OTS: mixed-integer cone programs, on SCIP and Clarabel."""
