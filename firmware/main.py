"""MicroPython runs this file at power-on."""

from ivfw.boot import run

run()
