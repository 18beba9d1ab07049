"""Reads a source's clip: its up, its floor and its neutral pose."""
