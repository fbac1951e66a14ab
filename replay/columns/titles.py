"""What a column's title says: its words, and the roles that they suggest."""

import re
import unicodedata
from functools import cache
from typing import NamedTuple

_SPELLINGS = {
    "time": "timestamp ts datetime stamp tm epoch zeit uhrzeit hora horario heure 时间 時間 "
    "時刻 время",
    "date": "day datum fecha 日 日期 日付 дата",
    "price": "px prc pri prices preis kurs prix precio preco 价格 价 價 価格 цена",
    "size": "qty quantity sx sz siz sizes shares lots menge cantidad quantidade 数量 數量 "
    "количество",
    "volume": "vol volumen 量 объем",
    "amount": "amt",
    "symbol": "sym symb ticker ric isin cusip simbolo 代码 代號 合约 тикер",
    "instrument": "inst instr instrumento",
    "security": "sec",
    "suffix": "sfx",
    "bid": "bids 买",
    "ask": "asks ofr offer offers 卖",
    "side": "bs 方向 买卖",
    "direction": "dir",
    "type": "typ 类型 类别 タイプ",
    "event": "ev evt",
    "action": "acao aktion",
    "code": "codigo",
    "status": "state phase session sessao",
    "message": "msg",
    "trade": "trades trad trd deal fill filled match executed negocio 成交",
    "exec": "execution",
    "order": "orders ord entrust 委托",
    "exchange": "exch ex exg 交易所",
    "id": "no num number nr seq seqno sequence index idx ref uuid 编号 序号",
    "receipt": "local recv rcv receive received arrival capture captured collect collected ingest "
    "ingestion insert inserted init sip logged recorded rx 本地 接收",
    "total": "tot cum cumulative acc accumulated sum",
    "value": "money turnover notional cost 额 金额",
    "previous": "prev pre",
    "average": "avg vwap wap",
    "expiry": "expiration expire expires maturity delivery 到期",
    "settle": "settlement",
    "condition": "cond conditions scond qualifiers",
    "correction": "corr corrected cancel canceled cancelled deleted busted",
    "flag": "flags indicator ind",
    "milli": "ms msec msc millis millisec millisecs millisecond milliseconds 毫秒",
    "micro": "us usec micros microsec microsecond microseconds",
    "nano": "ns nsec nanos nanosec nanosecond nanoseconds",
}
"""Each word that detection knows, with its other spellings."""
_WORDS = {other: word for word, others in _SPELLINGS.items() for other in (word, *others.split())}
_WORDS |= {
    word: word
    for word in "buy sell last best open high low close name root update quote "  # noqa: SIM905
    "maker taker buyer seller aggressor stock market zone strike mid level depth book tick".split()
}
_TOKEN = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+|[^\W\dA-Za-z_]+")


class _Role(NamedTuple):
    usual: str
    """Whole titles, best first."""
    telling: str = ""
    """Words that suggest the role within a longer title, best first."""
    against: str = ""
    """Words that make a longer title mean something else, as in `bid_size` or `time_zone`."""
    endings: str = ""
    """Last words that settle it whatever stands before them, as in `EventSymbol`."""


_NO_TRADE = "bid ask quote previous average total open high low close settle change limit id time "
_ROLES = {
    "time": _Role(
        "ts_event exchange_timestamp exchange_time exch_ts event_time trade_time transact_time "
        "participant_timestamp timestamp datetime time ts t time_m time_msc epoch unix unixtime "
        "sip_timestamp created_time created_at executed_at date",
        "time unix",
        "bid ask zone force id delta diff offset latency duration expiry settle previous next",
    ),
    "date": _Role("date action_day trade_date day trading_day", "date", "expiry settle previous"),
    "symbol": _Role(
        "symbol ticker sym sym_root instrument instrument_name inst_id pair product_id product "
        "contract security ric asset coin stock code ts_code instrument_id isin market s",
        "symbol instrument security contract stock pair product",
        "bid ask quote order trade type suffix exchange condition status source size price "
        "volume value currency side action event exec message function flag error reason",
        "symbol ticker instrument pair",
    ),
    "kind": _Role(
        "kind event event_type type action message_type msg_type tick_type ev op e channel",
        "kind action event type operation function",
        "time date id symbol instrument security contract product option asset price",
    ),
    "side": _Role(
        "aggressor_side aggressor taker_side side direction buy_sell bs trade_side sign bid_ask "
        "ask_bid",
        "aggressor side direction initiator sign",
        "id tick position price size volume",
    ),
    "price": _Role(
        "price px trade_price last last_price last_trade p rate",
        "price",
        _NO_TRADE + "size volume amount strike upper lower type buy sell mid mark",
    ),
    "size": _Role(
        "size qty quantity amount volume sz vol shares trade_size last_size q v s",
        "size volume amount balance",
        _NO_TRADE + "price value buy sell tick",
    ),
}


class Title:
    """A title, and its words in their plainest spelling.

    >>> [Title(text).words for text in ("TradeBSFlag", "asks[0].price", "BIDSIZ")]
    [('trade', 'side', 'flag'), ('ask', '0', 'price'), ('bid', 'size')]
    """

    def __init__(self, text: str) -> None:
        self.text = text
        plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
        self._tokens = [token.lower() for token in _TOKEN.findall(plain)]
        self.words = tuple(word for token in self._tokens for word in _split(token))
        # The title itself, the last part of a nested key, or the first of two languages.
        nested = text if self.says("bid ask") else text.rpartition(".")[2]
        parts = (text, nested, text.partition("/")[0])
        self._forms = {re.sub(r"[\W_]", "", part.lower()) for part in parts}

    @property
    def is_usual(self) -> bool:
        """Whether it names a time, a symbol, a price or a size in the usual English."""
        for role in ("time", "symbol", "price", "size"):
            usual = _ROLES[role].usual.split()[: 2 if role == "symbol" else None]
            words = {word for word in usual if len(word) > 2 or word == "ts"}
            if (rank := self.rank(role)) and (rank[0] == 0 or words.intersection(self._tokens)):
                return True
        return False

    def says(self, words: str) -> bool:
        """Whether it holds any of these words."""
        return not set(words.split()).isdisjoint(self.words)

    def is_one_of(self, titles: str) -> bool:
        return not self._forms.isdisjoint(titles.replace("_", "").split())

    def rank(self, role: str) -> tuple[int, float] | None:
        """How well it fits a role, least first; `None` if it does not."""
        usual, telling, against, endings = _ROLES[role]
        for place, title in enumerate(usual.replace("_", "").split()):
            if title in self._forms:
                # Binance's `t` is a trade's number, and `T` its time.
                return 0, place + (self.text == "t") / 2
        if role == "side" and {"buy", "sell"} <= set(self.words):
            return 1, 0
        if self.says(against) and self._tokens[-1] not in endings.split():
            return None
        places = [place for place, word in enumerate(telling.split()) if word in self.words]
        return (1, places[0] - self.says("trade last") / 2) if places else None


@cache
def _split(token: str) -> tuple[str, ...]:
    """Known words that are run together, as in `tradeprice`; any other token stays whole."""
    if not token.isascii() and len(token) < 20:
        known = sorted((word for word in _WORDS if not word.isascii()), key=len, reverse=True)
        return tuple(_WORDS[word] for word in re.findall("|".join(known), token)) or (token,)
    return (len(token) < 40 and _known_words(token)) or (token,)


@cache
def _known_words(token: str) -> tuple[str, ...]:
    if token in _WORDS:
        return (_WORDS[token],)
    for cut in range(len(token) - 2, 2, -1):
        if token[:cut] in _WORDS and (rest := _known_words(token[cut:])):
            return (_WORDS[token[:cut]], *rest)
    return ()
