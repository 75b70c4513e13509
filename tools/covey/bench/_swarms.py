"""The formations that the benchmarks fly."""

NINE = ["environment.drag=false"]


def disc(count: int, start_m: float, target_m: float, mirrored: bool = False) -> list[str]:
    """Overrides for rings of 6, 12, 18 ... craft that change their spacing, and perhaps their tilt."""
    starts: list[str] = []
    targets: list[str] = []
    while count > 0:
        ring = len(starts) + 1
        common = f"count={min(count, 6 * ring)},energy_matched=false"
        starts.append(f"{{radius_m={ring * start_m},{common}}}")
        targets.append(
            f"{{radius_m={ring * target_m},phase_deg={11 * ring},mirrored={str(mirrored).lower()},{common}}}"
        )
        count -= 6 * ring
    rings = [f"formation.start=[{','.join(starts)}]", f"formation.target=[{','.join(targets)}]"]
    return [*NINE, *rings, "formation.safe_distance_m=50"]
