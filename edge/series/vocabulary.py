"""The words by which a header says what its column holds, in the languages of the portals."""

import re
import unicodedata

POWER_COLUMNS = ("load_kw", "pv_kw", "wind_kw", "flexible_kw", "import_kw", "export_kw", "grid_kw")
PRICE_COLUMNS = ("import_price", "export_price", "market_price")
PLAIN_COLUMNS = ("ambient_c", "load_kvar")  # read only under these names, and never converted
COLUMNS = (*POWER_COLUMNS, *PRICE_COLUMNS, *PLAIN_COLUMNS)

_LETTERS = str.maketrans({"ø": "o", "ł": "l", "æ": "ae", "_": " "})


def fold(text: str) -> str:
    """Lower case, with no accents, and single spaces."""
    letters = unicodedata.normalize("NFKD", text[:300].casefold().translate(_LETTERS))
    return " ".join("".join(each for each in letters if not unicodedata.combining(each)).split())


class Words:
    """`whole` ones must stand alone; `parts` also count within a longer word."""

    def __init__(self, whole: str, parts: str = "") -> None:
        alone = "|".join(re.escape(fold(word)) for word in whole.split())
        within = "".join(f"|{re.escape(fold(word))}" for word in parts.split())
        self._pattern = re.compile(rf"(?<![^\W\d])(?:{alone})(?![^\W\d]){within}")

    def __call__(self, text: str) -> bool:
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])|-(?=[^\W\d])", " ", text[:300])
        return bool(self._pattern.search(fold(spaced)))


is_time = Words(
    "ts t dt at utc epoch unix to till day dag tag jour dia data dato tid "
    "aika czas cas hora ora heure from von start end",
    "time date datum zeit tijd fecha horodat period interval stamp "
    "päivä ajatempel дата время 日時 日付 年月日 时间 時間 日期 날짜 시간 일시",
)
is_start = Words(
    "from von ab van vanaf de du desde da dal dalle fra från od alku",
    "start begin début inicio inizio anfang alkaa początek 開始 开始",
)
is_end = Words(
    "end ends ending ended to until till til bis ende tot fin fim fine hasta até au al alle do he slut slutt "
    "konec koniec loppu",
    "endtime enddate endzeit enddatum intervalend periodend hourend zeitende intervallende "
    "eind sluttid 終了 结束",
)
is_period = Words(
    "hour hours hr he h sp hora ora stunde heure uur time timme tunti godzina hodina óra isp ptu",
    "period interval viertelstunde kwartier quarter час 時刻",
)
is_clock_name = Words("time hour zeit uhrzeit stunde heure hora ora tijd uur tid aika czas godzina")
CALENDAR_PARTS = (
    Words("year yr jahr année año ano anno jaar år rok vuosi"),
    Words("month mo monat mois mes mese maand månad måned miesiąc kuukausi"),
    Words("day dy tag jour dia giorno dag dzień päivä"),
)
is_minute = Words("minute minutes min minuto minuut minut")
is_identity = Words(
    "entity statistic sensor node region zone area channel nmi mpan mprn ean cups pod obis register",
    "meter_id meter_number meter_serial metering_point zählpunkt zählernummer",
)
is_counter = Words(
    "total index odometer today heute lifetime stand register",
    "counter cumul kumul acumul reading zähler meterstand mätarställning målerstand "
    "lectura lettura licznik 累計",
)
is_unit_column = Words(
    "unit units uom einheit eenheid unité unidad unidade unità enhet enhed jednostka yksikkö"
)
is_nothing_used = Words(
    "no_consumption no_usage no_injection geen_verbruik kein_verbrauch pas_de_consommation "
    "aucune_consommation sin_consumo nessun_consumo"
)
is_price = Words(
    "rate rrp lmp lbmp smp mcp spp pun pvpc prc ár",
    "price preis prijs prix precio preço prezzo pris hinta cena vergütung цена 価格 単価 プライス 电价",
)
is_aside = Words(
    "id soc co2 cost costs charge amount_due bedrag",
    "kosten coût coste costo custo kostnad koszt betrag temperat volt spannung frequen reactiv blind "
    "reattiv bierna apparent status quality qualit carbon emission percent",
)
_is_storage = Words(
    "akku accu self own direct directly storage ess",
    "batter powerwall speicher eigenverbrauch autoconsum direkt",
)
_is_export = Words(
    "sell sold sale a- e- p- 2.8.0 2.8.1 2.8.2 fit returned surplus vente venta såld solgt myynti",
    "export feed_in feedin fed_in to_grid into_grid einspeis eingespeist inject inyec injeç teruglever "
    "immess vertid excedent oddan inmat dodávka betáplál ins_netz 売電 上网",
)
_is_import = Words(
    "buy bought a+ e+ p+ 1.8.0 1.8.1 1.8.2 levering achat compra köpt osto",
    "import from_grid grid_consum purchase offtake afname bezug bezogen soutir prélève prelev pobra pobór "
    "uttag odběr vételez 買電",
)
_is_pv = Words(
    "pv fv",
    "solar solair photovolt fotovolt produc produk produz prodott produç generat generac geraç erzeug ertrag "
    "yield opwek opbrengst tuotanto výroba termel выработ генерац 発電 发电",
)
_is_wind = Words("wind", "éolien eolic windkraft vindkraft")
_is_load = Words(
    "load usage use used demand last lastgang carga carico",
    "consum consom verbrauch verbruik förbruk forbrug kulutus zużyc spotřeb fogyaszt tüketim потреблен "
    "使用量 消費 用电 用電 사용량 tarbimine poraba potrošnja",
)
_is_home = Words("home house household haus haushalt casa maison huis")
_is_net = Words("net grid netz saldo netto")

_MONTHS = (
    "jan jän ene gen sty tammi янв",
    "feb fév fev lut helmi фев",
    "mar mär mrz maa mrt maalis мар",
    "apr avr abr kwi huhti апр",
    "may mai mag mei maj touko май мая",
    "jun juin giu cze kesä июн",
    "jul juil lug lip heinä июл",
    "aug aoû ago sie elo авг",
    "sep set wrz syys сен",
    "oct okt ott out paź loka окт",
    "nov lis marras ноя",
    "dec dez dic des gru joulu дек",
)
_MONTH_OF = {fold(stem): number for number, stems in enumerate(_MONTHS, 1) for stem in stems.split()}


def month_number(name: str) -> int | None:
    folded = fold(name)
    return next((_MONTH_OF[folded[:n]] for n in (6, 5, 4, 3) if folded[:n] in _MONTH_OF), None)


def own_name(header: str) -> str | None:
    """The series column that a header names outright."""
    name = fold(header).replace(" ", "_")
    return name if name in COLUMNS else None


def power_role(label: str) -> str | None:
    label = re.sub(r"(?<!\w)([-+])([AEP])(?![^\W\d])", r"\2\1", label[:300])  # +A is A+
    if _is_storage(label):
        return None
    if _is_export(label) != _is_import(label):
        return "export_kw" if _is_export(label) else "import_kw"
    if _is_export(label):
        return "grid_kw"
    if _is_wind(label):
        return "wind_kw"
    if _is_pv(label) != _is_load(label):
        return "pv_kw" if _is_pv(label) else "load_kw"
    if _is_net(label):
        return "grid_kw"
    return "load_kw" if _is_home(label) and not _is_pv(label) else None


def price_role(label: str) -> str:
    return {"import_kw": "import_price", "export_kw": "export_price"}.get(
        power_role(label) or "", "market_price"
    )
