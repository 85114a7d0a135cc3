"""Made-up exports in the manner of many portals. All hold the same energies, over both kinds of clock change."""
# ruff: noqa: E501

import random
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import accumulate, groupby
from zoneinfo import ZoneInfo


@dataclass(frozen=True)
class Interval:
    start: datetime
    end: datetime
    kwh: float
    total: float  # the counter at its start
    number: int  # within its day, from 1

    @property
    def comma(self):
        return f"{self.kwh:.3f}".replace(".", ",")

    @property
    def wh(self):
        return round(self.kwh * 1000)

    @property
    def watts(self):
        return round(self.wh * 3600 / (self.end.timestamp() - self.start.timestamp()))


@dataclass(frozen=True)
class Portal:
    zone: str
    minutes: int
    head: str
    row: Callable[[Interval], str] | None
    flags: str = "ZONE"  # for what the file does not say
    encoding: str = "utf-8"
    foot: str = ""
    day: Callable[[list[Interval]], str] | None = None  # one row a day
    is_counter: bool = False
    is_price: bool = False  # then `wh` is the price per MWh
    newest_first: bool = False
    is_transposed: bool = False  # one column a day

    def intervals(self, season):
        """Twelve days around the change in the first or the second half of 2024."""
        zone = ZoneInfo(self.zone)
        days = [datetime(2024, 1 + 6 * season, 1, tzinfo=zone) + timedelta(days=n) for n in range(180)]
        change = next((day for day in days if day.utcoffset() != days[0].utcoffset()), days[75])
        first, last = ((change + timedelta(days=n)).timestamp() for n in (-6, 6))
        edges = [datetime.fromtimestamp(t, zone) for t in range(int(first), int(last) + 1, self.minutes * 60)]
        draw = random.Random(season)
        energies = [draw.randint(20, 1900) / 1000 for _ in edges]
        totals = accumulate(energies, initial=18342.5)
        numbers = [n for _, day in groupby(edges, datetime.date) for n, _ in enumerate(day, 1)]
        edges.append(datetime.fromtimestamp(last + self.minutes * 60, zone))
        return [Interval(*parts) for parts in zip(edges, edges[1:], energies, totals, numbers, strict=False)]

    def file(self, season):
        rows = self.intervals(season)[: None if self.is_counter else -1]
        days = [list(day) for _, day in groupby(rows, lambda each: each.start.date())]
        if self.is_transposed:
            columns = [[f"{day[0].start:%d.%m.%Y}", *padded([i.comma for i in day], 25)] for day in days]
            lines = map(";".join, zip(["Stunde (kWh)", *map(str, range(1, 26))], *columns, strict=True))
        elif self.day:
            lines = [self.day(day) for day in days]
        else:
            lines = [self.row(each) for each in rows]
        lines = lines[::-1] if self.newest_first else lines
        return "\r\n".join([self.head, *lines, self.foot]).encode(self.encoding)


def utc(moment):
    return moment.astimezone(UTC)


def wall_end(i):
    """The start's clock time plus the step, with 24:00 for midnight."""
    minutes = i.start.hour * 60 + i.start.minute + round((i.end.timestamp() - i.start.timestamp()) / 60)
    return f"{minutes // 60:02}:{minutes % 60:02}"


def german(number):
    return f"{number:,.3f}".translate(str.maketrans(",.", ".,"))


def padded(cells, width):
    return [*cells, *[""] * (width - len(cells))]


MONTHS_FR = "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.".split()  # noqa: SIM905

# fmt: off
PORTALS = {
    "France, a block above, ends in W": Portal(
        "Europe/Paris", 30,
        "Identifiant PRM;Type de donnees;Date de debut;Date de fin;Grandeur physique;Unite\n"
        "01234567890123;Courbe de charge;01/01/2024;31/12/2024;Energie active;W\nHorodate;Valeur",
        lambda i: f"{i.end.isoformat()};{i.watts}", ""),
    "France, month names": Portal(
        "Europe/Paris", 60, "Date;Heure de début;Énergie consommée (kWh)",
        lambda i: f"lun. {i.start.day} {MONTHS_FR[i.start.month - 1]} 2024;{i.start:%Hh%M};{i.comma}",
        encoding="cp1252"),
    "Spain, hours from 1": Portal(
        "Europe/Madrid", 60, "CUPS;Fecha;Hora;Consumo_kWh;Metodo_obtencion",
        lambda i: f"ES0021000000000000XX;{i.start:%d/%m/%Y};{i.number};{i.comma};R"),
    "Ireland, ends, newest first, two flows": Portal(
        "Europe/Dublin", 30, "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time",
        lambda i: f"10000000000,000031,{i.watts / 1000},Active Import Interval (kW),{i.end:%d-%m-%Y %H:%M}\n"
        f"10000000000,000031,0.0,Active Export Interval (kW),{i.end:%d-%m-%Y %H:%M}", newest_first=True),
    "Austria, an empty last column": Portal(
        "Europe/Vienna", 15, "Datum;Zeit von;Zeit bis;AT0010000000 - Verbrauch [kWh];;",
        lambda i: f"{i.start:%d.%m.%Y;%H:%M:%S};{i.end:%H:%M:%S};{i.comma};;", encoding="utf-8-sig"),
    "Germany, 24:00 and reactive power": Portal(
        "Europe/Berlin", 15, "Lastgang;\nZeitraum;01.01.2024\nErstellt;02.01.2025\n\nDatum;Uhrzeit;Wirkleistung kW;Blindleistung kvar;Status",
        lambda i: f"{i.start:%d.%m.%y};{wall_end(i)};{german(i.watts / 1000)};0,1;W", foot="Summe;;1.234,5;;\n"),
    "Germany, a counter with thousands": Portal(
        "Europe/Berlin", 15, "Zeitpunkt\tZählerstand 1.8.0 (kWh)",
        lambda i: f"{i.start:%d.%m.%Y, %H:%M} Uhr\t{german(i.total)}", encoding="utf-16", is_counter=True),
    "Switzerland, apostrophes": Portal(
        "Europe/Zurich", 15, "Zeitstempel;Bezug [W]",
        lambda i: f"{i.end:%d.%m.%Y %H:%M};" + f"{i.watts:,.1f}".replace(",", "'")),
    "Denmark": Portal(
        "Europe/Copenhagen", 60, "MålepunktsID;Fra_dato;Til_dato;Mængde;Måleenhed;Kvalitet;Type",
        lambda i: f"571313100000000000;{i.start:%d-%m-%Y %H:%M:%S};{i.end:%d-%m-%Y %H:%M:%S};{i.comma};KWH;Målt;Tidsserie"),
    "Finland, a step and a unit column": Portal(
        "Europe/Helsinki", 15, "Mittauspisteen tunnus;Tuotteen tyyppi;Resoluutio;Yksikkötyyppi;Alkuaika;Määrä;Laatu",
        lambda i: f"643000000000000000;8716867000030;PT15M;kWh;{utc(i.start):%Y-%m-%dT%H:%M:%SZ};{i.comma};OK", ""),
    "Finland, dots in the time": Portal(
        "Europe/Helsinki", 60, "Aika;Kulutus (kWh);Lämpötila (°C)",
        lambda i: f"{i.start.day}.{i.start.month}.2024 klo {i.start.hour}.00;{i.comma};\u22123,5"),
    "Norway": Portal(
        "Europe/Oslo", 60, "Fra,Til,KWH 60 Forbruk,Kvalitet",
        lambda i: f'{i.start:%d.%m.%Y %H:%M},{i.end:%d.%m.%Y %H:%M},"{i.comma}",Avlest'),
    "Poland, hours to 24:00": Portal(
        "Europe/Warsaw", 60, "Data; Wartość w kWh;Rodzaj",
        lambda i: f"{i.start:%Y-%m-%d} {wall_end(i)};{i.comma};pobór\n{i.start:%Y-%m-%d} {wall_end(i)};0;oddanie",
        encoding="cp1250"),
    "Hungary": Portal(
        "Europe/Budapest", 15, "Időpont;Fogyasztás [kWh]", lambda i: f"{i.start:%Y. %m. %d. %H:%M};{i.comma}"),
    "Italy, a row a day": Portal(
        "Europe/Rome", 15, "Giorno;" + ";".join(f"Q{n}" for n in range(1, 101)) + ";Totale", None, "ZONE --unit kWh",
        day=lambda day: ";".join([f"{day[0].start:%d/%m/%Y}", *padded([i.comma for i in day], 100), "99"])),
    "Portugal, titles": Portal(
        "Europe/Lisbon", 15, "Dados Gerais\nCPE,PT0002000000000000XX\nMês/Ano,março 2024\n\nData,Hora,Consumo registado (kW),Estado",
        lambda i: f"{i.end:%Y/%m/%d,%H:%M},{i.watts / 1000},Real"),
    "Netherlands, two registers": Portal(
        "Europe/Amsterdam", 15, "time,Import T1 kWh,Import T2 kWh,L1 max W",
        lambda i: f"{i.start:%Y-%m-%d %H:%M},{i.total - 100:.3f},100.000,{i.wh}",
        "ZONE --column T1 --column T2", is_counter=True),
    "Britain, settlement periods": Portal(
        "Europe/London", 30, "MPAN,Settlement Date,Settlement Period,kWh",
        lambda i: f"1200000000000,{i.start:%d-%b-%y},{i.number},{i.kwh}"),
    "Britain, Unix time": Portal(
        "Europe/London", 30, "epochTimestamp,kWh", lambda i: f"{i.start.timestamp():.0f},{i.kwh}", ""),
    "Britain, pence with no header": Portal(
        "Europe/London", 30, "", lambda i: f"{utc(i.start):%Y-%m-%dT%H:%M:%SZ},{i.start:%H:%M},C,London,{i.wh / 10}",
        "--unit p/kWh", is_price=True),
    "California, a range with am and pm": Portal(
        "America/Los_Angeles", 15, "Energy Usage Information\n\"For location: 1 MAIN ST\"\n\nEnergy consumption time period,Usage(Real energy in kilowatt-hours),Reading quality",
        lambda i: f'"{i.start:%m/%d/%Y %I:%M%p} to {i.end:%m/%d/%Y %I:%M%p}","{i.kwh}",""'),
    "California, net metering": Portal(
        "America/Los_Angeles", 15, "Name,A\nReading Start,3/1/2024 00:00\nReading End,12/1/2024 23:45\nTotal Usage,512\nUOM,kWh\n"
        "Meter Number,Date,Start Time,Duration,Consumption,Generation,Net",
        lambda i: f'"0500","{i.start.month}/{i.start.day}/2024","{i.start:%I:%M %p}","15","{i.kwh}","0","{i.kwh}"'),
    "Texas": Portal(
        "America/Chicago", 15, "ESIID,USAGE_DATE,REVISION_DATE,USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH,ESTIMATED_ACTUAL,CONSUMPTION_SURPLUSGENERATION",
        lambda i: f"'1008900000,{i.start:%m/%d/%Y},{i.start + timedelta(days=1):%m/%d/%Y} 07:38:12,{i.start: %H:%M},{i.end: %H:%M},{i.kwh},A,Consumption"),
    "New York, a zone column": Portal(
        "America/New_York", 60, '"Time Stamp","Time Zone","Name","PTID","LBMP ($/MWHr)"',
        lambda i: f'"{i.start:%m/%d/%Y %H:%M}","{i.start:%Z}","WEST",61752,{i.wh}\n"{i.start:%m/%d/%Y %H:%M}","{i.start:%Z}","N.Y.C.",61761,1',
        "--where Name=WEST", is_price=True),
    "Canada, words": Portal(
        "America/Toronto", 60, "Interval start,Usage,Cost",
        lambda i: f'"{i.start:%A, %B %d, %Y at %I:%M %p}",{i.kwh} kWh,${i.kwh / 7:.2f}'),
    "Australia, NEM12": Portal(
        "Australia/Brisbane", 30, "100,NEM12,202501010000,MDP,RETAIL\n200,4100000000,E1,E1,E1,N1,123,KWH,30,", None, "", foot="900",
        day=lambda day: f"300,{day[0].start:%Y%m%d}," + ",".join(str(i.kwh) for i in day) + ",A,,,20250101000000,"),
    "Australia, ends across the top": Portal(
        "Australia/Perth", 30, "NMI,Date,UOM," + ",".join(f"{n // 2 % 24}:{n % 2 * 30:02}" for n in range(1, 49)) + ",Total", None,
        day=lambda day: f"8000000000,{day[0].start:%d/%m/%Y},kWh," + ",".join(str(i.kwh) for i in day) + ",50"),
    "New Zealand, inclusive ends": Portal(
        "Pacific/Auckland", 30, "reading_start,reading_end,usage",
        lambda i: f"{i.start + timedelta(seconds=1):%d/%m/%Y %H:%M:%S},{i.end:%d/%m/%Y %H:%M:%S},{i.kwh}", "ZONE --unit kWh"),
    "Japan": Portal(
        "Asia/Tokyo", 30, "年月日,時間帯,使用量(kWh)",
        lambda i: f"2024年{i.start.month}月{i.start.day}日,{i.start:%H:%M}\uff5e{wall_end(i)},{i.kwh}", encoding="cp932"),
    "India, parts of a date": Portal(
        "Asia/Kolkata", 15, "Year,Month,Day,Hour,Minute,Load (MW)",
        lambda i: f"2024,{i.start.month},{i.start.day},{i.start.hour},{i.start.minute},{i.watts / 1e6:e}"),
    "an inverter, units in a second row": Portal(
        "Europe/Vienna", 5, "Date and time,Energy | Symo 8.2,Voltage AC L1 | Symo 8.2\n[dd.MM.yyyy HH:mm],[Wh],[V]",
        lambda i: f"{i.start:%d.%m.%Y %H:%M},{i.wh},231.4"),
    "a home battery, offsets with no T": Portal(
        "America/Denver", 5, "Date time,Home (kW),Battery (%)", lambda i: f"{i.start.isoformat(' ', 'minutes')},{i.watts / 1000},55", ""),
    "a dashboard, milliseconds": Portal(
        "Europe/Berlin", 5, 'sep=,\n"Time","power"', lambda i: f"{i.start.timestamp() * 1000:.0f},"
        + (f"{i.watts} W" if i.watts < 1000 else f"{i.watts / 1000} kW"), ""),
    "a browser's dates": Portal(
        "Europe/Berlin", 60, "date|energy_wh", lambda i: f"{i.start:%a %b %d %Y %H:%M:%S GMT%z}|{i.wh}", ""),
    "a spreadsheet's day count": Portal(
        "Europe/Berlin", 15, "Datum;kWh", lambda i: f"{(i.start.replace(tzinfo=UTC).timestamp() / 86400 + 25569):.8f};{i.kwh}"),
    "a logger, compact and in UTC": Portal(
        "Europe/Berlin", 60, "Latitude: 48.1\n\ntime(UTC),P [W]", lambda i: f"{utc(i.start):%Y%m%d:%H%M},{i.watts}", "", foot="\nP: PV power (W)\n(c) 2001-2024"),
    "a date only on its first row": Portal(
        "Europe/Berlin", 60, "Tag;Stunde;Verbrauch in kWh",
        lambda i: f"{format(i.start, '%d.%m.%Y') * (i.number == 1)};{i.start:%H} - {wall_end(i)[:2]};{i.comma}"),
    "Home Assistant, two sensors": Portal(
        "Europe/Berlin", 60, "entity_id,state,last_changed",
        lambda i: f"sensor.grid_energy,{i.total:.3f},{utc(i.start):%Y-%m-%dT%H:%M:%S.000Z}\nsensor.door,on,{utc(i.start):%Y-%m-%dT%H:07:%S.123Z}",
        "--where entity_id=sensor.grid_energy --unit kWh", is_counter=True),
    "prices, UTC beside local time": Portal(
        "Europe/Copenhagen", 60, "HourUTC;HourDK;PriceArea;SpotPriceDKK;SpotPriceEUR",
        lambda i: f"{utc(i.start):%Y-%m-%d %H:%M};{i.start:%Y-%m-%d %H:%M};DK1;{i.wh * 7},5;{i.wh},000000",
        "ZONE --column SpotPriceEUR --unit EUR/MWh", is_price=True, newest_first=True),
    "prices, a range with zones": Portal(
        "Europe/Berlin", 15, '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Price (EUR/MWh)"',
        lambda i: f'"{i.start:%d/%m/%Y %H:%M:%S}{f" ({i.start:%Z})" * (i.start.hour == 2)} - {i.end:%d/%m/%Y %H:%M:%S}","BZN|AT","Without Sequence","{i.wh}.00",""',
        "", is_price=True),
    "prices, a unit row and a licence": Portal(
        "Europe/Berlin", 60, 'Datum (MEZ),Day Ahead Auktion (DE-LU)\n,"Preis (EUR/MWh, EUR/tCO2)"',
        lambda i: f"{i.start.isoformat(timespec='minutes')},{i.wh}", "", is_price=True),
    "prices in öre": Portal(
        "Europe/Stockholm", 60, "Tidpunkt;Spotpris (öre/kWh)", lambda i: f"{i.start:%Y-%m-%d %H:%M};{i.wh // 10},{i.wh % 10}",
        encoding="cp1252", is_price=True),
    "prices, hours across the top": Portal(
        "Europe/Paris", 60, "Prices - EUR/MWh\nDelivery day," + ",".join(f"Hour {n}" for n in range(1, 26)) + ",Baseload", None, is_price=True,
        day=lambda day: ",".join([f"{day[0].start:%d/%m/%Y}", *padded([str(i.wh) for i in day], 25), "70"]), newest_first=True),
    "prices, hour ending": Portal(
        "America/New_York", 60, "datetime_beginning_utc,datetime_beginning_ept,pnode_id,total_lmp_da,congestion_price_da",
        lambda i: f"{utc(i.start):%m/%d/%Y %I:%M:%S %p},{i.start:%m/%d/%Y %I:%M:%S %p},1,{i.wh},0.3",
        "--column total_lmp_da --unit $/MWh", is_price=True),
}
# fmt: on
