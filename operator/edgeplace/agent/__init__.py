"""The node agent, which turns the operator's frequency caps into cpufreq ceilings."""
