"""The whole system on a virtual station."""

from ivstation.demo.field import FieldResult, run_field_demo
from ivstation.demo.run import DemoResult, run_demo

__all__ = ["DemoResult", "FieldResult", "run_demo", "run_field_demo"]
