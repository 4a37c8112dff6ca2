"""Expressions over constants, which may fail. A template's {slots} name kinds of operand."""

import re

from .literals import EDGES, SPELLINGS, literal, quoted
from .oracle import Statement

LONGEST_OPERAND = 200

UNIONS = {
    "int": ["int2", "int4", "int4", "int8"],
    "exact": ["int4", "int8", "numeric", "numeric"],
    "number": ["int2", "int4", "int8", "numeric", "float4", "float8"],
    "moment": ["date", "timestamp", "timestamptz"],
    "stamp": ["timestamp", "timestamptz"],
    "any": list(EDGES),
}

WORDS = {
    "small": [str(number) for number in range(-3, 8)],
    "compare": ["=", "<>", "<", "<=", ">", ">="],
    "arithmetic": ["+", "-", "*", "/"],
    "length": ["1", "3", "8"],
    "modest": ["0.0", "1.0", "2.0", "10.0", "0.5", "-1.5", "1.05", "0.001", "12.345", "-3.0"],
    "unit": ["microseconds", "milliseconds", "second", "minute", "hour", "day", "week", "month",
             "quarter", "year", "decade", "century", "millennium"],
    "field": ["epoch", "dow", "isodow", "doy", "isoyear", "julian", "timezone", "timezone_hour"],
    "zone": ["'UTC'", "'America/New_York'", "'Australia/Lord_Howe'", "'Europe/Dublin'", "'PST'",
             "'UTC+3'", "'Nowhere'", "interval '-2:30'"],
    "like": ["'%'", "''", "'a%'", "'%b%c'", "'_'", "'%_b_%'", "'50\\%'", "'A%'", "'_€%'", "'%!%'"],
    "regex": ["'a'", "'^a.*c$'", "'(a+)(b)?'", "'[[:upper:]]'", "'\\s+'", "'b*'", "'\\mb'", "'('",
              "'\\d{2}'", "','", "''", "'(.)\\1'"],
    "similar": ["'%(b|c)%'", "'a_c'", "'[a-c]+'", "'a.c'", "'%\\%'"],
    "flags": ["''", "'i'", "'g'", "'gi'", "'z'"],
    "encoding": ["'hex'", "'base64'", "'escape'"],
    "date_template": ["'YYYY-MM-DD HH24:MI:SS.US'", "'Dy, DD Mon YY HH12 am'", "'Day Month BC'",
                      "'FMDay FMDDth \"of\" FMMONTH'", "'IYYY-IW-ID DDD WW W Q CC J D'",
                      "'HH:MI:SS.MS TZ OF TZH:TZM'", "'yyyymmdd\"T\"sssss'"],
    "number_template": ["'999'", "'000'", "'9,999.99'", "'FM9,999.99'", "'FM990.00'", "'S999'",
                        "'999.9MI'", "'FM0999S'", "'$9G999G999D00'", "'990.9%'"],
    "dated": ["'2024-02-29', 'YYYY-MM-DD'", "'2023-02-29', 'YYYY-MM-DD'", "'20240105', 'YYYYMMDD'",
              "'5 jan 24', 'DD Mon YY'", "'1/5/2024 1:02 PM', 'MM/DD/YYYY HH:MI AM'",
              "'2024 60', 'YYYY DDD'", "'x', 'YYYY'", "'March 2024', 'Month YYYY'",
              "'2024-01-05 10:11:12.5 -03', 'YYYY-MM-DD HH24:MI:SS.MS TZH'"],
    "type": [*EDGES, "varchar(3)", "char(4)", "numeric(5,2)", "numeric(2,-1)", "timestamp(1)",
             "time(0)", "interval(2)", "interval day to minute", "interval year", "name"],
}

# By the type of the result. Those under "other" have one that varies, so they are never operands.
TEMPLATES = {
    "int2": ["{int2} {arithmetic} {int2}", "{number}::int2", "{int2} << {length}"],
    "int4": [
        "{int4} {arithmetic} {int4}", "{int4} % {int2}", "- {int4}", "abs({int4})",
        "{int4} & {int4}",
        "{int4} # {int4}", "~ {int4}", "{int4} >> {length}", "gcd({int4}, {int4})",
        "{number}::int4",
        "length({text})", "octet_length({text})", "length({text}::char(5))", "length({bytea})",
        "position({text} in {text})", "ascii({text})", "{date} - {date}", "scale({numeric})",
        "cardinality({int4[]})", "array_upper({int4[]}, 1)", "{int4[]}[{small}]", "{bool}::int4",
        "array_position({int4[]}, {small})", "regexp_count({text}, {regex})",
        "get_byte({bytea}, {small})", "num_nulls({any}, {any})", "nullif({int4}, {small})",
        "regexp_count({text}, {regex}, {small}, {flags})", "min_scale({numeric})",
        "regexp_instr({text}, {regex}, {length}, {small}, 1, 'i', {small})",
        "width_bucket({numeric}, {modest}, {modest}, {small})"],
    "int8": ["{int8} {arithmetic} {int}", "mod({int8}, {int})", "{number}::int8", "{int8} | {int8}",
             "lcm({int8}, {int8})"],
    "numeric": [
        "{numeric} {arithmetic} {exact}", "{exact} / {numeric}", "{numeric} % {exact}",
        "div({numeric}, {numeric})", "round({numeric}, {small})", "trunc({numeric}, {small})",
        "ceil({numeric})", "floor({numeric})", "abs({numeric})", "sign({numeric})", "- {numeric}",
        "sqrt({numeric})", "trim_scale({numeric})", "{number}::numeric", "{number}::numeric(9,3)",
        "extract({unit} from {moment})", "extract({field} from {moment})",
        "extract({unit} from {interval})", "extract(epoch from {interval})",
        "extract({unit} from {time})", "greatest({numeric}, {int})"],
    "float4": ["{float4} {arithmetic} {float4}", "{number}::float4",
               "(2 ^ ({int2} % 120))::float4"],
    "float8": [
        "{float8} {arithmetic} {number}", "{number}::float8", "round({float8})", "trunc({int})",
        "ceil({float8})", "sqrt({float8})", "ln({float8})", "log({float8})", "exp({float8})",
        "2::float8 ^ ({int2} % 1000)",
        "power({float8}, {small})", "{int} ^ {small}", "sin({float8})", "acos({float8})",
        "degrees({float8})", "sign({float8})", "date_part('{unit}', {moment})"],
    "bool": [
        "{number} {compare} {number}", "{text} {compare} {text}", "{moment} {compare} {moment}",
        "{text}::char(4) {compare} {text}::varchar", "{interval} {compare} {interval}",
        "{bytea} {compare} {bytea}", "{int4[]} {compare} {int4[]}", "{uuid} {compare} {uuid}",
        "{text} like {like}", "{text} not ilike {like}", "{text} like {like} escape '!'",
        "{text} ~ {regex}", "{text} !~* {regex}", "{text} similar to {similar}",
        "starts_with({text}, {text})", "{int4[]} @> {int4[]}", "{text[]} && {text[]}",
        "isfinite({moment})", "{bool} and {bool}", "{bool} or {bool}", "not {bool}",
        "{any} is null", "{bool} is not true", "{int} is distinct from {exact}",
        "{small} = any({int4[]})", "{small} < all({int4[]})", "{small} in ({small}, null, 1.0)",
        "{small} not between {small} and {small}",
        "({timestamp}, {timestamp}) overlaps ({timestamp}, {timestamp})"],
    "text": [
        "{text} || {text}", "{text} || {number}", "{bool} || {text}", "{any}::text",
        "upper({text})",
        "lower({text})", "initcap({text})", "substr({text}, {small})", "reverse({text})",
        "substring({text} from {small} for {small})", "left({text}, {small})", "md5({text})",
        "right({text}, {small})", "lpad({text}, {small}, {text})", "rpad({text}, {small})",
        "trim({text})", "trim(leading {text} from {text})", "rtrim({text}, {text})",
        "replace({text}, {text}, {text})", "translate({text}, {text}, {text})",
        "repeat({text}, {small})", "split_part({text}, ',', {small})", "chr({int4})",
        "overlay({text} placing {text} from {small})", "concat({any}, {any})", "to_hex({int8})",
        "concat_ws({text}, {any}, {any})", "format('%s|%5s|%-4L|%1$I', {text}, {any}, {int})",
        "quote_ident({text})", "quote_literal({any})", "quote_nullable({text})",
        "substring({text} from {regex})", "regexp_replace({text}, {regex}, '<\\1\\&>', {flags})",
        "encode({bytea}, {encoding})", "array_to_string({text[]}, {text}, {text})",
        "to_char({moment}, {date_template})", "to_char({int4}, {number_template})",
        "to_char({modest} * {int2}, {number_template})", "pg_size_pretty({int8})",
        "regexp_substr({text}, {regex}, {small}, {length})",
        "regexp_replace({text}, {regex}, '-', {length}, {small})", "to_char({time}, 'HH:MI AM')",
        "substring({text} similar '%#\"[ab]+#\"%' escape '#')",
        "to_char({modest}::float8 * {int2}, {number_template})", "coalesce({text}, {text})",
        "case when {bool} then {text} else {text} end"],
    "bytea": ["{bytea} || {bytea}", "substr({bytea}, {small}, {small})", "sha256({bytea})",
              "decode(encode({bytea}, 'base64'), 'base64')", "convert_to({text}, 'LATIN1')"],
    "date": ["{date} + {int4}", "{date} - {small}", "{stamp}::date", "to_date({dated})",
             "make_date({int2}, {small}, {small})"],
    "time": ["{time} + {interval}", "{time} - {interval}", "{stamp}::time", "{interval}::time",
             "make_time({small}, {small}, {modest})"],
    "timestamp": ["{timestamp} + {interval}", "{date} - {interval}", "{date} + {time}",
                  "{moment}::timestamp", "date_trunc('{unit}', {timestamp})",
                  "{timestamptz} at time zone {zone}", "{timestamp}::timestamp(2)"],
    "timestamptz": ["{timestamptz} + {interval}", "{timestamptz} - {interval}",
                    "to_timestamp({dated})",
                    "date_trunc('{unit}', {timestamptz})", "{timestamp} at time zone {zone}",
                    "{moment}::timestamptz", "to_timestamp({int4})"],
    "interval": [
        "{interval} + {interval}", "{interval} - {interval}", "- {interval}", "{time} - {time}",
        "{interval} * {modest}", "{interval} / {modest}", "{stamp} - {stamp}",
        "age('2001-01-31 12:00'::timestamp + {small} * '17 days 5:00'::interval, '2001-03-01')",
        "justify_hours({interval})",
        "justify_days({interval})", "justify_interval({interval})",
        "date_trunc('{unit}', {interval})", "make_interval(days => {int2}, secs => {modest})"],
    "int4[]": ["{int4[]} || {int4[]}", "{int4[]} || {int4}", "array_prepend({int4}, {int4[]})",
               "array_remove({int4[]}, {small})", "array[{int4}, {int2}]"],
    "text[]": ["string_to_array({text}, {text})", "regexp_match({text}, {regex}, {flags})",
               "regexp_split_to_array({text}, {regex})", "{int4[]}::text[]",
               "array[{text}, {text}]"],
    "other": [
        "{any}::{type}", "{number} {arithmetic} {number}", "{number} {arithmetic} '2'",
        "{any} {compare} {any}", "{any} + {any}", "{any} - {any}", "{any} || {any}", "abs({any})",
        "round({number})", "mod({number}, {number})", "coalesce({number}, {number})",
        "least({moment}, {moment})", "power({modest}, {modest})", "power({numeric}, {small})",
        "exp({modest} * {small})", "ln({numeric})", "log({numeric})", "log({modest}, {numeric})"],
}


def expand(random, template, operands):
    def fill(slot):
        kind = slot[1]
        if kind in WORDS:
            return random.choice(WORDS[kind])
        type_name = random.choice(UNIONS.get(kind, [kind]))
        if operands.get(type_name) and random.random() < 0.3:
            return f"({random.choice(operands[type_name])})"
        return f"({literal(random, type_name)})"

    return re.sub(r"\{([a-z][\w\[\]]*)\}", fill, template)


def check_expressions(random, count, check):
    """check(statement) says whether it succeeded. Only such expressions become operands of later
    ones, because SQL leaves open which of two errors is raised, and whether one beside a NULL is.
    """
    templates = [(result, template) for result, group in TEMPLATES.items() for template in group]
    operands = {result: [] for result in TEMPLATES}
    for _ in range(count):
        if random.random() < 0.08:
            type_name = random.choice(list(SPELLINGS))
            check(Statement(f"select {quoted(random.choice(SPELLINGS[type_name]))}::{type_name}"))
            continue
        result, template = random.choice(templates)
        expression = expand(random, template, operands)
        statement = Statement(f"select {expression}", binary=random.random() < 0.2)
        if check(statement) and len(expression) < LONGEST_OPERAND:
            operands[result].append(expression)
