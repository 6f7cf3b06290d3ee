"""The compiled AC-OPF, made for thousands of neighbouring topologies."""
