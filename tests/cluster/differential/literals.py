"""Literals of each kind of value: the edges of its range, and ordinary ones."""

EDGES = {
    "int2": ["0", "1", "-1", "32767", "-32768"],
    "int4": ["0", "1", "-1", "2", "2147483647", "-2147483648", "46341"],
    "int8": ["0", "-1", "9223372036854775807", "-9223372036854775808", "4294967296"],
    "numeric": ["0", "0.00", "1", "-1", "0.5", "-2.5", "9999.9999", "10000", "0.0001", "1e20",
                "1e-20", "NaN", "Infinity", "-Infinity", "99999999999999999999.995"],
    "float4": ["0", "0.1", "2.5", "16777216", "3e38", "1e-40", "NaN", "-Infinity"],
    "float8": ["0", "-0", "0.1", "0.5", "-2.5", "1e15", "1e308", "5e-324", "NaN", "Infinity"],
    "bool": ["true", "false"],
    "text": ["", " ", "a", "abc", "A b_c", " pad ", "50%", "é€😀", "a,b,,c", "it's", "x\\y", "12"],
    "bytea": ["", "\\x00", "\\xff00fe", "abc", "\\\\"],
    "date": ["2000-01-01", "1999-12-31", "2024-02-29", "2021-01-03", "0001-01-01",
             "0044-03-15 BC", "infinity", "-infinity"],
    "time": ["00:00", "24:00", "12:00", "23:59:59.999999"],
    "timestamp": ["2000-01-01", "2024-01-31 12:00", "1969-12-31 23:59:59.5", "0001-12-31 01:00 BC",
                  "2021-03-14 02:30", "2021-11-07 01:30", "infinity", "-infinity"],
    "timestamptz": ["2000-01-01 00:00+00", "2021-03-14 06:59:59+00", "2021-10-31 00:30Z",
                    "1880-05-05 12:00-03:30", "2100-07-01 12:00 Europe/Oslo", "infinity"],
    "interval": ["0", "1 mon", "30 days", "-1 day +1 hour", "1 year -1 mon", "25:00", "-0.5 s",
                 "1.5 weeks", "P1Y2M3DT4H5M6S", "100 years ago"],
    "uuid": ["00000000-0000-0000-0000-000000000000", "A0EEBC999C0B4EF8BB6D6BB9BD380A11"],
    "int4[]": ["{}", "{1}", "{1,2,3}", "{NULL,2}", "[0:1]={3,1}"],
    "text[]": ["{}", "{a,b}", '{"",NULL,"NULL"}', '{"a b","c\\"d"}'],
}

# Text for the input functions: unusual spellings, and near misses.
SPELLINGS = {
    "int4": [" 12 ", "+7", "- 1", "1e3", "", "2147483648", "0x10", "1.0", "007"],
    "numeric": [".5", "5.", ".", "1e", "1E+3", "-1.50e-2", " nan ", "+inf", "1,5", "1e-16384"],
    "float8": ["1e400", "1e-400", "-inf", "infinity ", "1.e2", "", "1 2", "1e23"],
    "bool": ["T", "yes", "of", "o", " 0 ", "2", "tru", "truth"],
    "date": ["20240229", "2023-02-29", "1/8/1999", "13/1/1999", "Jan 8 1999", "8 January 99",
             "08-Jan-1999", "1999-Jan-08", "2024-1-5", "2024/01/05", "2024.01.05", "epoch",
             "Fri, 5 Jan 2024", "2024-01-05 10:00", "2024-01", "0000-01-01", "soon", "240105"],
    "time": ["4:05", "04:05 PM", "12:00 am", "13:00 pm", "040506", "24:00:01", "10:60", "10",
             "10:00:60", "10:00+02", "2024-01-05 10:00", "1:2:3.0000005", "allballs"],
    "timestamptz": ["2024-01-05T10:00:00Z", "2024-01-05 10:00 +0530", "2024-01-05 10:00-8",
                    "2024-07-05 10:00 EST", "2024-07-05 10:00 UTC+3", "20240105T100000",
                    "2024-01-05 10:00+16", "2024-01-05 10:00 Mars/Base", "2024-01-05 25:00",
                    "Fri Jan 05 10:00:00 2024 PST", "2024-01-05 10:00 bogus", "2024-01-05+02"],
    "interval": ["1", "1 2:03", "1-2", "-1-2 3 4:05:06", "1d 2h", "@ 1 min ago", "1.75 years",
                 "0.1 mons", "2 decades", "1 fortnight", "1:60", "3000000000 days", "PT0.5S",
                 "P", "1 hour 2 hours", "5 ms", "1:2.5", "- 3 days", "1day"],
    "bytea": ["\\x1", "\\xzz", "\\x 01 02", "\\401", "\\101", "\\"],
    "uuid": ["{a0eebc99-9c0b4ef8-bb6d6bb9-bd380a11}", "a0eebc99",
             "g0eebc999c0b4ef8bb6d6bb9bd380a11"],
    "text[]": ["{ a , b }", "{a,}", "{a", "a", "{\\,}", '{"a"b}', "{nUll}", "[2:2]={a}", "{} x"],
}


def quoted(text):
    return "'" + text.replace("'", "''") + "'"


def ordinary(random, type_name):
    """The text of an unremarkable value, or None if the type has only its edges."""
    def digits(most):
        return str(random.randrange(10 ** random.randint(1, most)))

    def date():
        return f"{random.randint(1890, 2110)}-{random.randint(1, 12)}-{random.randint(1, 28)}"

    def time():
        return f"{random.randrange(24)}:{random.randrange(60)}:{random.randrange(60)}.{digits(6)}"

    def sign():
        return random.choice(["", "", "-"])

    makers = {
        "int2": lambda: sign() + digits(3),
        "int4": lambda: sign() + digits(7),
        "int8": lambda: sign() + digits(17),
        "numeric": lambda: f"{sign()}{digits(random.choice([2, 6, 25]))}.{digits(9)}",
        "float4": lambda: f"{sign()}{digits(4)}.{digits(4)}",
        "float8": lambda: f"{sign()}{digits(9)}.{digits(9)}e{random.randint(-20, 20)}",
        "text": lambda: "".join(random.choices("aabbcAB 1,é", k=random.randint(1, 9))),
        "bytea": lambda: "\\x" + random.randbytes(random.randint(1, 70)).hex(),
        "date": date,
        "time": time,
        "timestamp": lambda: f"{date()} {time()}",
        "timestamptz": lambda: f"{date()} {time()}+{random.randrange(13)}",
        "interval": lambda: f"{sign()}{digits(2)} mons {sign()}{digits(2)} days {sign()}{time()}",
    }
    return makers[type_name]() if type_name in makers else None


def literal(random, type_name):
    if random.random() < 0.04:
        return f"null::{type_name}"
    text = ordinary(random, type_name) if random.random() < 0.55 else None
    return f"{quoted(text or random.choice(EDGES[type_name]))}::{type_name}"
