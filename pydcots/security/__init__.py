"""Outages: what must hold after them, their study, and the audit."""
