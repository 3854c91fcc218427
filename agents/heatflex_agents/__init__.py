"""The controllers as VOLTTRON agents."""
