"""What the tests of the outward protocols share."""

import asyncio
import inspect
import subprocess

EVENING = {"load_kw": 30, "pv_kw": 0}
HALF = {"battery": {"soc": 0.5}}
CUT = {"fault": "offline", "device": "roof"}


async def until(condition, site=None):
    """With a rig, its cycles go on meanwhile. The time-out only ends a test that has failed."""
    async with asyncio.timeout(120):
        while True:
            result = condition()
            if result := await result if inspect.isawaitable(result) else result:
                return result
            await asyncio.sleep(0.02 if site else 0.003)
            if site:
                await site.cycles()


def problem(site, topic):
    return site.centre.runtime.journal.problems.get(topic)


def logged(site):
    return "\n".join(event.text for event in site.centre.runtime.journal.recent)


async def reload(site, **sections):
    runtime = site.centre.runtime
    runtime.reconfigure(runtime.site.replace(**sections), runtime._planner)
    await site.cycles()


def certify(openssl, folder, party):
    """The command of docs/integrations.md. Returns the keys of the site file."""
    keys = {"certificate": str(folder / f"{party}.pem"), "private_key": str(folder / f"{party}-key.pem")}
    command = (
        f"req -x509 -newkey rsa:2048 -nodes -days 3650 -subj /CN={party} "
        f"-addext subjectAltName=URI:urn:{party}:edgewatt,IP:127.0.0.1 "
        "-addext keyUsage=digitalSignature,nonRepudiation,keyEncipherment,dataEncipherment,keyCertSign "
        "-addext extendedKeyUsage=serverAuth,clientAuth"
    )
    files = ("-out", keys["certificate"], "-keyout", keys["private_key"])
    subprocess.run([openssl, *command.split(), *files], check=True, capture_output=True)
    return keys
