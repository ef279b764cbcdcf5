"""Tests that only a worker can make, of whether a model's runs are independent."""
