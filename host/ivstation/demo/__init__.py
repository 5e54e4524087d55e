"""The whole system on a virtual station."""

from ivstation.demo.run import DemoResult, run_demo

__all__ = ["DemoResult", "run_demo"]
