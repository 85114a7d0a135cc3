"""A scenario's verdicts as JUnit XML."""

from collections.abc import Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from hil.checks import Verdict


def junit_xml(name: str, verdicts: Sequence[Verdict]) -> str:
    counts = {"tests": str(len(verdicts)), "failures": str(sum(not each.passed for each in verdicts))}
    root = Element("testsuites", counts)
    suite = SubElement(root, "testsuite", counts, name=name, errors="0", skipped="0")
    for verdict in verdicts:
        case = SubElement(suite, "testcase", name=verdict.name, classname=name)
        detail = "".join(letter if letter.isprintable() else " " for letter in verdict.detail)
        if verdict.passed:
            SubElement(case, "system-out").text = detail
        else:
            SubElement(case, "failure", message=detail)
    indent(root)
    return tostring(root, encoding="unicode", xml_declaration=False) + "\n"
