"""What common machines draw at the wall. docs/power.md has the source of each figure."""

from typing import Literal, NamedTuple

ProfileName = Literal[
    "RaspberryPi4",
    "RaspberryPi5",
    "RaspberryPiCM4",
    "RaspberryPiCM5",
    "OrangePi5",
    "Rock5B",
    "TuringRK1",
    "LattePandaMu",
    "RadxaX4",
    "NucBoxG3Plus",
    "SmallServer",
]


class Profile(NamedTuple):
    idle_power: float
    max_power: float


PROFILES: dict[ProfileName, Profile] = {
    "RaspberryPi4": Profile(1.6, 5.0),
    "RaspberryPi5": Profile(2.8, 9.7),
    "RaspberryPiCM4": Profile(2.5, 4.6),
    "RaspberryPiCM5": Profile(2.4, 8.5),
    "OrangePi5": Profile(1.0, 10.0),
    "Rock5B": Profile(3.6, 17.0),
    "TuringRK1": Profile(2.85, 15.0),
    "LattePandaMu": Profile(5.5, 22.1),
    "RadxaX4": Profile(9.1, 18.5),
    "NucBoxG3Plus": Profile(9.3, 25.0),
    "SmallServer": Profile(16.1, 61.9),
}
