"""Tests of the data, for faults that would make an interval wrong."""
