"""PCPM's prices and schedules over IEC 61850 MMS. All but `settings` needs the extra `iec61850`."""
