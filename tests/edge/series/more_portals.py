"""More made-up exports: monitors, inverters' clouds, utilities and markets. The energies are as in portals.py."""
# ruff: noqa: E501

from datetime import timedelta

from tests.edge.series.portals import Portal, padded, utc, wall_end


def hour_ending(i):
    return int(wall_end(i)[:2]) + (wall_end(i)[3:] != "00")


def twelve(hour):
    return f"{(hour - 1) % 12 + 1} {'pm' if 12 <= hour < 24 else 'am'}"


def summer(moment, mark):
    return mark * bool(moment.dst())


# fmt: off
MORE_PORTALS = {
    "a clamp meter, its phase in brackets": Portal(
        "Europe/Sofia", 10, "Date/time UTC,Active energy Wh (A),Returned energy Wh (A),Min V,Max V",
        lambda i: f"{utc(i.start):%Y-%m-%d %H:%M},{i.wh}.00,0.00,229.1,233.0", ""),
    "a panel monitor, kWhs": Portal(
        "America/New_York", 15, "Time Bucket (America/New_York),Cabin-Mains_A (kWhs),Cabin-Dryer (kWhs)",
        lambda i: f"{i.start:%m/%d/%Y %H:%M:%S},{i.kwh},No CT", ""),
    "a panel monitor, kWatts": Portal(
        "America/New_York", 15, "Time Bucket (America/New_York),Cabin-Mains_A (kWatts)",
        lambda i: f"{i.start:%m/%d/%Y %H:%M:%S},{i.watts / 1000}", ""),
    "a monitor, a row for each appliance": Portal(
        "America/Chicago", 60, "# Please note: the sum of devices may differ, as some are estimates\nDateTime,Device ID,Name,Device Type,Avg Wattage,kWh",
        lambda i: f"{i.start:%Y-%m-%d %H:%M:%S},mains,Total Usage,,{i.watts}.000,{i.kwh}\n{i.start:%Y-%m-%d %H:%M:%S},a1b2,Fridge,Fridge,40.000,0.040",
        "ZONE --where Device_ID=mains --column kWh"),
    "a home battery, four flows": Portal(
        "America/Los_Angeles", 5, "Date time,Home (kW),Solar (kW),Powerwall (kW),Grid (kW)",
        lambda i: f"{i.start.isoformat()},{i.watts / 1000},0.0,0.5,{i.watts / 1000 - 0.5:.3f}", ""),
    "an optimiser's cloud, quoted and partly empty": Portal(
        "Europe/Amsterdam", 15, "Time,Consumption Meter E (Wh),Export Meter E (Wh),Import Meter E (Wh),Self Consumption (Wh),Solar Production (Wh)",
        lambda i: f'{i.start:%d/%m/%Y %H:%M},"{i.wh}","0","{i.wh}","","{"0" * (6 < i.start.hour < 18)}"'),
    "an inverter's cloud, DST after the time": Portal(
        "Europe/Madrid", 60, "Plant Report_Casa,,,\nStatistical Period,Global Irradiation (kWh/㎡),PV Yield (kWh),Revenue (€)",
        lambda i: f"{i.start:%Y-%m-%d %H:%M:%S}{summer(i.start, ' DST')},0.1,{i.kwh},0.02"),
    "an inverter's cloud, the time first": Portal(
        "Europe/London", 5, "Number,Time,Working State,Total Inverter Power(W)",
        lambda i: f"{i.number},{i.start:%H:%M:%S %d/%m/%Y} (UTC{i.start.isoformat()[19:]}),Normal,{i.watts}", ""),
    "a storage system, battery columns beside the house": Portal(
        "Europe/Berlin", 15, "Zeitstempel;Ladezustand [%];Solarproduktion [W];Batterie Laden [W];Batterie Entladen [W];Netzeinspeisung [W];Netzbezug [W];Hausverbrauch [W]",
        lambda i: f"{i.start:%d.%m.%Y %H:%M:%S};55;0;0;10;0;{i.watts - 10};{i.watts}"),
    "an off-grid portal, three header rows": Portal(
        "Europe/Berlin", 15, "timestamp,System overview [0],Battery Monitor [512]\nEurope/Berlin (+01:00),AC Consumption L1,Voltage\n,W,V",
        lambda i: f"{i.start:%Y-%m-%d %H:%M:%S},{i.watts},52.1", "", newest_first=True),
    "a time-series database, annotated": Portal(
        "Europe/Berlin", 15, "#group,false,false,true,true,false,false,true,true\n#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,string\n"
        "#default,mean,,,,,,,\n,result,table,_start,_stop,_time,_value,_field,_measurement",
        lambda i: f",,0,2024-01-01T00:00:00Z,2025-01-01T00:00:00Z,{utc(i.end):%Y-%m-%dT%H:%M:%SZ},{i.watts},value,W", "--stamps end"),
    "a sharing site, units in the cells": Portal(
        "Australia/Sydney", 5, "Date\tTime\tEfficiency\tPower\tTemperature",
        lambda i: f"{i.start:%d/%m/%y}\t{i.start:%I:%M%p}\t0.512kWh/kW\t{i.watts:,}W\t21.5C", newest_first=True),
    "Quebec": Portal(
        "America/Toronto", 60, "Contrat;Date et heure;kWh;Code de consommation;Température moyenne (°C);Code de température",
        lambda i: f"0312345678;{i.start:%Y-%m-%d %H:%M:%S};{i.comma};R;-4;R", encoding="cp1252", newest_first=True),
    "British Columbia, N/A": Portal(
        "America/Vancouver", 60, '"Account Holder","Account Number","Interval Start Date/Time","Net Consumption (kWh)","Demand (kW)","Power Factor (%)"',
        lambda i: f'"A B","\'000001234","{i.start:%Y-%m-%d %H:%M}","{i.kwh}","N/A","N/A"'),
    "Ontario, am and pm across the top": Portal(
        "America/Regina", 60, "Reading Date," + ",".join(f"{twelve(n)} KWH Usage" for n in range(1, 25)) + ",Total On-Peak KWH Usage", None,
        day=lambda day: f"{day[0].start:%Y-%m-%d}," + ",".join(str(i.kwh) for i in day) + ",9.1"),
    "California, a block for each day": Portal(
        "America/Los_Angeles", 60, "Energy Usage Information\nFor location: 1 MAIN ST\n\nMeter Reading Information\nType of readings: Electricity\n", None,
        day=lambda day: f'\n"Data for period starting: {day[0].start:%Y-%m-%d} 00:00:00  for 24 hours"\nEnergy  Delivered time period,Usage Delivered(Real energy in kilowatt-hours),Reading quality\n'
        + "\n".join(f'"{i.start:%Y-%m-%d %H:%M:%S}\u00a0to\u00a0{i.end:%Y-%m-%d %H:%M:%S}","{i.kwh}",""' for i in day)),
    "Australia, ends a second early": Portal(
        "Australia/Brisbane", 30, "AccountNumber,NMI,DeviceNumber,DeviceType,RegisterCode,RateTypeDescription,StartDate,EndDate,ProfileReadValue,RegisterReadValue,QualityFlag",
        lambda i: f"7000,4100000000,700,COMMS4D,1234#E1,Generalusage,{i.start:%d/%m/%Y %I:%M:%S %p},{i.end - timedelta(seconds=1):%d/%m/%Y %I:%M:%S %p},{i.kwh},0,A", "ZONE --unit kWh"),
    "Australia, categories and a last column of 0:00": Portal(
        "Australia/Brisbane", 30, "Solar home data, read the notes first\nCustomer,Generator Capacity,Postcode,Consumption Category,date," + ",".join(f"{n // 2 % 24}:{n % 2 * 30:02}" for n in range(1, 49)) + ",Row Quality", None,
        "ZONE --unit kWh --where Customer=2 --where Consumption_Category=GC",
        day=lambda day: "\n".join(f"{who},3.78,2076,{kind},{day[0].start.day}-{day[0].start:%b-%y}," + ",".join(str(i.kwh * (who + kind == "2GC")) for i in day) + "," for who in "12" for kind in ("GC", "GG"))),
    "Spain, ends and a summer flag": Portal(
        "Europe/Madrid", 60, "CUPS;FECHA-HORA;INV / VER;PERIODO TARIFARIO;CONSUMO Wh;GENERACION Wh;",
        lambda i: f"ES0021000000000000XX;{i.end:%Y/%m/%d %H:%M};{int(bool(i.end.dst()))};Valle;{i.wh};0;"),
    "Italy, ranges across the top": Portal(
        "Africa/Tunis", 15, "Giorno;" + ";".join(f"{n // 4:02}:{n % 4 * 15:02}-{(n + 1) // 4 % 24:02}:{(n + 1) % 4 * 15:02}" for n in range(96)) + ";", None, "ZONE --unit kWh",
        day=lambda day: f'"{day[0].start:%d/%m/%Y}";' + "".join(f'"{i.comma}";' for i in day)),
    "Czechia, +A and 24:00": Portal(
        "Europe/Prague", 15, '"Datum";"+A/84000001 [kW]";"Status";"Datum";"-A/84000001 [kW]";"Status";',
        lambda i: f'"{i.start:%d.%m.%Y} {wall_end(i)}:00";{i.watts / 1000};"naměřená data OK";"{i.start:%d.%m.%Y} {wall_end(i)}:00";0;"naměřená data OK";', encoding="cp1250"),
    "Germany, from and to in four columns": Portal(
        "Europe/Berlin", 15, "Zählpunkt;DE0001\nOBIS;1-1:1.29.0\nEinheit;kWh\n\nAb-Datum;Ab-Zeit;Bis-Datum;Bis-Zeit;Wert;Status",
        lambda i: f"{i.start:%d.%m.%Y;%H:%M:%S};{i.end:%d.%m.%Y;%H:%M:%S};{i.comma};220"),
    "Netherlands, delivery and return": Portal(
        "Europe/Amsterdam", 15, "Tijdstip,Levering [kWh],Teruglevering [kWh],Meterstand gas [m3]",
        lambda i: f'{i.start:%d-%m-%Y %H:%M:%S %z},"{i.comma}","0,000","12,5"', ""),
    "London, seven decimals of a second": Portal(
        "UTC", 30, "LCLid,stdorToU,DateTime,KWH/hh (per half hour) ",
        lambda i: f"MAC000002,Std,{i.start:%Y-%m-%d %H:%M:%S}.0000000, {i.kwh} "),
    "a research set, short offsets": Portal(
        "America/Chicago", 15, "dataid,local_15min,air1,grid",
        lambda i: f"661,{i.start.isoformat(' ')[:22]},0.01,{i.watts / 1000}", "--column grid --unit kW"),
    "Korea": Portal(
        "Asia/Seoul", 15, "날짜,시간,사용량(kWh)", lambda i: f"{i.start:%Y.%m.%d},{wall_end(i)},{i.kwh}", encoding="cp949"),
    "Taiwan, morning and afternoon": Portal(
        "Asia/Taipei", 60, "時間,用電量(kWh)", lambda i: f"{i.start:%Y/%m/%d} {'上下'[i.start.hour > 11]}午 {i.start:%I:%M:%S},{i.kwh}"),
    "Russia": Portal(
        "Europe/Moscow", 30, "Дата;Время;Потребление, кВт·ч", lambda i: f"{i.start:%d.%m.%Y;%H:%M};{i.comma}", encoding="cp1251"),
    "days across the top": Portal(
        "Europe/Berlin", 60, "", None, is_transposed=True),
    "a logger, spaces between cells": Portal(
        "Europe/Berlin", 15, "# date time power_W", lambda i: f"{i.start:%Y-%m-%d %H:%M}   {i.watts:>6}"),
    "every row in one quoted cell": Portal(
        "Europe/Berlin", 60, '"Start,""Usage (kWh)"""', lambda i: f'"{i.start:%Y-%m-%d %H:%M},""{i.kwh}"""'),
    "prices, an hour and its quarter": Portal(
        "America/Chicago", 15, "Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag,Settlement Point Name,Settlement Point Price",
        lambda i: f"{i.start:%m/%d/%Y},{i.start.hour + 1},{i.start.minute // 15 + 1},{'NY'[i.start.fold]},HB_NORTH,{i.wh}", "ZONE --unit USD/MWh", is_price=True),
    "prices, hour ending with a flag": Portal(
        "America/Chicago", 60, "DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag",
        lambda i: f"{i.start:%m/%d/%Y},{wall_end(i)},HB_WEST, {i.wh},{'NY'[i.start.fold]}", "ZONE --unit USD/MWh", is_price=True),
    "prices, a star on the doubled hour": Portal(
        "America/Edmonton", 60, 'Pool Price\n\n""\n\nDate (HE),Price ($),30Ravg ($),AIL Demand (MW)',
        lambda i: f'"{i.start:%m/%d/%Y} {hour_ending(i):02}{"*" * i.start.fold}","{i.wh}","60.1","10200.0"', "ZONE --unit CAD/MWh --column Price", is_price=True, newest_first=True),
    "prices, record types and an X": Portal(
        "America/New_York", 60, '"C","Day-Ahead Hourly LMP Report"\n"C","Report generated 01/02/2025 12:00:00 EST"\n"H","Date","Hour Ending","Location Name","Locational Marginal Price"\n"H","Date","HE","String","$/MWh"',
        lambda i: f'"D","{i.start:%m/%d/%Y}","{hour_ending(i):02}{"X" * i.start.fold}",".H.INTERNAL_HUB",{i.wh}', foot='"T","288 lines"', is_price=True),
    "prices, the date in unnamed parts": Portal(
        "Europe/Madrid", 60, "MARGINALPDBC;", lambda i: f"{i.start:%Y;%m;%d};{i.number};1.5;{i.wh}.00;", "ZONE --unit EUR/MWh --column 6", foot="*", is_price=True),
    "prices, a compact date and an hour": Portal(
        "Europe/Rome", 60, "Data;Ora;PUN", lambda i: f"{i.start:%Y%m%d};{i.number};{i.wh},000000", "ZONE --unit EUR/MWh", is_price=True),
    "prices in yen, by time code": Portal(
        "Asia/Tokyo", 30, "受渡日,時刻コード,約定総量(kWh),システムプライス(円/kWh)",
        lambda i: f"{i.start:%Y/%m/%d},{i.number},20100350,{i.kwh}", "ZONE --column システムプライス", encoding="cp932", is_price=True),
    "prices, a unit in words": Portal(
        "Pacific/Auckland", 30, "TradingDate,TradingPeriod,PointOfConnection,DollarsPerMegawattHour",
        lambda i: f"{i.start:%Y-%m-%d},{i.number},BEN2201,{i.wh}", is_price=True),
    "prices, Unix time under a foreign name": Portal(
        "Europe/Tallinn", 60, '"Ajatempel (UTC)";"Kuupäev (Eesti aeg)";"NPS Eesti"',
        lambda i: f'"{i.start.timestamp():.0f}";"{i.start:%d.%m.%Y %H:%M}";"{i.wh},00"', "--unit EUR/MWh", encoding="cp1252", is_price=True),
    "prices, hours with hard spaces and no date header": Portal(
        "Europe/Oslo", 60, "Elspot Prices in EUR/MWh;;\nData was last updated 31-12-2024;;\n;Hours;SYS",
        lambda i: f"{i.start:%d-%m-%Y};{i.start:%H}\u00a0-\u00a0{(i.start.hour + 1) % 24:02};{i.wh},00", is_price=True),
    "prices, hours 3A and 3B": Portal(
        "Europe/Berlin", 60, "# 01/01/2025: Prices - EUR/MWh\nDelivery day,Hour 1,Hour 2,Hour 3A,Hour 3B," + ",".join(f"Hour {n}" for n in range(4, 25)) + ",Minimum", None, is_price=True,
        day=lambda day: ",".join([f"{day[0].start:%d/%m/%Y}", *(str(i.wh) for i in day[:2]), *padded([str(i.wh) for i in day[2:-21]], 2), *(str(i.wh) for i in day[-21:]), "1"])),
    "prices, negatives in brackets and a currency": Portal(
        "America/Chicago", 60, "Hour beginning,Price ($/MWh),Congestion", lambda i: f'{i.start:%m/%d/%y %H:%M},"${i.wh:,}.00 ",($1.20)', is_price=True),
}
# fmt: on
