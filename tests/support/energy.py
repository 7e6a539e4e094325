"""Solar sites, and a sysfs tree to cap."""

from tests.support.manifests import app, chain, deployment, flow, node, site


def battery(name, **fields):
    return {
        "capacity": "400Wh",
        "charge": {"query": f'victron_state_of_charge{{site="{name}"}}'},
        "harvest": {"query": f'victron_dc_pv_power_watts{{site="{name}"}}'},
        **fields,
    }


def solar_harbour(algorithm="auto", *, services=("decode", "detect"), scaling=False, ridge=None, **spec):
    """An app that is best off at a solar harbour, though by less than minGain. `ridge` adds such a site."""
    names = [entry if isinstance(entry, str) else entry["name"] for entry in services]
    manifests = [
        site("harbour", links={"cloud": "1ms"}, battery=battery("harbour"), frequencyScaling=scaling),
        site("cloud", tier="Cloud", power=("3W", "9.1W"), pricePerCoreHour=0.05),
        node("harbour-1"),
        node("cloud-1"),
        *(deployment(name, cpu="1") for name in names),
    ]
    if ridge is not None:
        manifests += [site("ridge", links={"harbour": "5ms"}, **ridge), node("ridge-1")]
    policies = {"online": {"algorithm": algorithm}, "placement": {"objective": "Energy"}}
    return [*manifests, chain("app", services, **policies | spec)]


class Sysfs:
    """Two policies: a table of steps, and a continuous range whose ceiling an administrator has lowered."""

    ORIGINAL = (2_000_000, 1_900_000)

    def __init__(self, folder):
        self.root, self.state = folder / "sys", folder / "state"
        self.policies = [self.root / f"devices/system/cpu/cpufreq/policy{n}" for n in (0, 4)]
        for policy, ceiling in zip(self.policies, self.ORIGINAL, strict=True):
            policy.mkdir(parents=True)
            files = {"cpuinfo_max_freq": 2_000_000, "scaling_min_freq": 800_000, "scaling_max_freq": ceiling}
            for name, value in files.items():
                (policy / name).write_text(f"{value}\n")
        (self.policies[0] / "scaling_available_frequencies").write_text("2000000 1500000 1200000 800000 \n")

    @property
    def ceilings(self):
        """0 for a file that is being written."""
        return tuple(int((policy / "scaling_max_freq").read_text() or 0) for policy in self.policies)


def lte_mast(algorithm="auto", *, energy="10kJ", frames="200k", **spec):
    """Three Pis behind a modem. Sending a frame to the cloud takes 2 J, and working on it here 0.4 J."""
    link = {"site": "cloud", "latency": "35ms", "bandwidth": "10Mbps", "energyPerGB": energy}
    mast = site("mast", frequency="1.5GHz", power=("2.7W", "6.4W"), battery=battery("mast"), **spec)
    mast["spec"]["links"] = [link]
    graph = app(
        "app",
        sources=[{"name": "camera", "site": "mast", "rate": 1}],
        services=[{"name": "grab", "cycles": "45M"}, {"name": "detect", "cycles": "600M"}],
        flows=[flow("camera", "grab", "200k"), flow("grab", "detect", frames)],
        deadline="2s",
        placement={"objective": "Energy"},
        online={"algorithm": algorithm},
    )
    nodes = map(node, ("mast-1", "mast-2", "mast-3", "cloud-1"))
    cloud = site("cloud", tier="Cloud", frequency="3GHz", power=("4W", "16W"))
    return [mast, cloud, *nodes, deployment("grab"), deployment("detect"), graph]
