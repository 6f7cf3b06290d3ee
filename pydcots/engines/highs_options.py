"""Options that both engines give to HiGHS."""

# With a good incumbent in hand, HiGHS' own search for one only delays the proof, several times over.
PROOF_ONLY = {
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 1,
}
