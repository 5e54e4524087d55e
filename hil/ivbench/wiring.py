"""Which GPIO of the controller goes where."""

PICO2W: dict = {
    "gpio_count": 30,
    "spi": {"id": 0, "sck": 18, "mosi": 19, "miso": 16},
    "nets": {
        17: "CS_V",
        20: "CS_I",
        21: "CS_T",
        22: "SYNC",
        10: "DRDY_V",
        11: "DRDY_I",
        12: "DRDY_T",
        6: "K1",
        7: "K2",
        8: "K3",
        9: "OUT_EN",
        2: "PWM_HEAT",
        3: "PWM_COOL",
        13: "TEC_EN",
        14: "HEARTBEAT",
        15: "TEC_OK",
        26: "BUTTON",
        27: "LED",
        "LED": "BOARD_LED",
    },
}
