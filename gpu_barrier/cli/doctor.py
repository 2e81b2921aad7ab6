"""The doctor command reports which backends work on this machine, and how fast they are."""

import textwrap
from dataclasses import asdict

import click

from gpu_barrier.cli import render
from gpu_barrier.cli.options import format_option


@click.command(params=[format_option()], short_help="Check which backends work here, and how fast.")
def doctor(form: str) -> int:
    """Test and time each simulation backend, and say how to fix any that does not work."""
    from gpu_barrier.answers.doctor import diagnose

    findings = diagnose()
    chosen = next((finding.backend for finding in findings if finding.works), None)
    if form == "json":
        click.echo(render.as_json({"auto": chosen, "backends": [asdict(finding) for finding in findings]}))
    elif form == "csv":
        click.echo(render.as_csv([asdict(finding) for finding in findings]))
    else:
        for finding in findings:
            state = "not available"
            if finding.speed:
                state = f"works: self-test passed, {finding.speed / 1e6:,.0f} million path-steps a second"
            click.echo(
                f"{finding.backend:6}{state}\n{textwrap.indent(textwrap.fill(finding.detail, 94), ' ' * 6)}"
            )
        click.echo(f"\nSimulations will run on {chosen}." if chosen else "\nNo backend works.")
    return int(chosen is None)
