/* Reads intervals: "1 year 2 mons -3 days 04:05:06 ago", "1-2", "3 4:05" and "P1Y2M3DT4H". */
#include <math.h>

#include "sql/types/interval.h"
#include "sql/types/text.h"

#define MAX_INPUT_SIZE 256

struct quantity {
	int sign;
	int128_t whole; /* both parts carry the sign */
	double fraction;
};

struct reading {
	const struct conversion *how;
	const char *at;
	unsigned units_seen;
	bool is_out_of_range;
	int128_t months, days, microseconds;
};

static bool scan_quantity(struct reading *reading, struct quantity *quantity)
{
	*quantity = (struct quantity){*reading->at == '-' ? -1 : 1};
	if (*reading->at == '-' || *reading->at == '+')
		reading->at += 1 + strspn(reading->at + 1, " ");
	if (!is_digit(reading->at[*reading->at == '.']))
		return false;
	for (; is_digit(*reading->at); reading->at++)
		quantity->whole = MIN(quantity->whole * 10 + (*reading->at - '0'), UINT64_MAX);
	quantity->whole *= quantity->sign;
	if (*reading->at == '.') {
		reading->at++;
		quantity->fraction = quantity->sign * scan_fraction(&reading->at);
	}
	return true;
}

/* A fraction of a microsecond rounds to the nearest, a tie towards zero. */
static void add_microseconds(struct reading *reading, double microseconds)
{
	reading->microseconds += (int64_t)copysign(ceil(fabs(microseconds) - 0.5), microseconds);
}

static void add_days(struct reading *reading, double days)
{
	reading->days += (int64_t)days;
	add_microseconds(reading, (days - trunc(days)) * MICROS_PER_DAY);
}

/* False if the unit came before, or has no length. A fraction spills into the smaller parts. */
static bool add_quantity(struct reading *reading, struct quantity quantity, enum time_unit unit)
{
	if (unit == UNIT_NONE || unit == UNIT_QUARTER || unit > UNIT_MILLENNIUM ||
	    reading->units_seen & 1U << unit)
		return false;
	reading->units_seen |= 1U << unit;
	if (unit < UNIT_DAY) {
		int64_t length = time_unit_microseconds(unit);

		reading->microseconds += quantity.whole * length;
		add_microseconds(reading, quantity.fraction * (double)length);
		return true;
	}
	reading->is_out_of_range |= quantity.whole != (int32_t)quantity.whole;
	if (unit < UNIT_MONTH) {
		int length = unit == UNIT_WEEK ? 7 : 1;

		reading->days += quantity.whole * length;
		add_days(reading, quantity.fraction * length);
		return true;
	}
	reading->months += quantity.whole * time_unit_months(unit);
	if (unit == UNIT_MONTH)
		add_days(reading, quantity.fraction * DAYS_PER_MONTH);
	else
		reading->months += llrint(quantity.fraction * time_unit_months(unit));
	return true;
}

/* The number after a colon or hyphen, which takes the sign of the first. */
static bool scan_part(struct reading *reading, int sign, int limit, struct quantity *part)
{
	if (!is_digit(*++reading->at) || !scan_quantity(reading, part))
		return false;
	reading->is_out_of_range |= part->whole > limit;
	part->whole *= sign;
	part->fraction *= sign;
	return true;
}

/* H:M, H:M:S.f or M:S.f */
static bool scan_clock(struct reading *reading, struct quantity first)
{
	struct quantity parts[3] = {first};

	if (first.fraction != 0 || !scan_part(reading, first.sign, 59, &parts[1]))
		return false;
	if (*reading->at == ':') {
		if (parts[1].fraction != 0 || !scan_part(reading, first.sign, 60, &parts[2]))
			return false;
	} else if (parts[1].fraction != 0 || interval_is_minute_to_second(reading->how->typmod)) {
		reading->is_out_of_range |= first.whole * first.sign > 59;
		parts[2] = parts[1];
		parts[1] = first;
		parts[0] = (struct quantity){0};
	}
	return add_quantity(reading, parts[0], UNIT_HOUR) &&
	       add_quantity(reading, parts[1], UNIT_MINUTE) &&
	       add_quantity(reading, parts[2], UNIT_SECOND);
}

static struct value scan_word(struct reading *reading)
{
	while (is_space(*reading->at) || *reading->at == ',' || *reading->at == '@')
		reading->at++;

	const char *start = reading->at;

	while (is_letter(*reading->at))
		reading->at++;
	return value_bytes(start, (size_t)(reading->at - start));
}

static bool scan_item(struct reading *reading)
{
	struct quantity quantity;
	struct quantity months;

	if (!scan_quantity(reading, &quantity))
		return false;
	if (*reading->at == ':')
		return scan_clock(reading, quantity);
	if (*reading->at == '-')
		return scan_part(reading, quantity.sign, 11, &months) &&
		       add_quantity(reading, quantity, UNIT_YEAR) &&
		       add_quantity(reading, months, UNIT_MONTH);

	struct value word = scan_word(reading);

	if (word.size > 0)
		return add_quantity(reading, quantity, time_unit_find(word));
	if (!*reading->at)
		return add_quantity(reading, quantity, interval_last_unit(reading->how->typmod));
	/* A bare number before a clock, or before a bare number of hours, counts days. */
	char after_next = reading->at[strspn(reading->at, "+-0123456789")];

	return (after_next == ':' ||
		(!after_next && interval_last_unit(reading->how->typmod) == UNIT_HOUR)) &&
	       add_quantity(reading, quantity, UNIT_DAY);
}

static bool scan_items(struct reading *reading)
{
	bool is_past = false;

	while (*reading->at) {
		struct value word = scan_word(reading);

		if (text_is_word(word, "ago"))
			is_past = true;
		else if (word.size > 0 || !scan_item(reading))
			return false;
	}
	if (is_past) {
		reading->months = -reading->months;
		reading->days = -reading->days;
		reading->microseconds = -reading->microseconds;
	}
	return reading->units_seen != 0;
}

static bool scan_iso_8601(struct reading *reading)
{
	bool in_time = false;

	for (reading->at++; *reading->at; reading->at++) {
		struct quantity quantity;

		if (*reading->at == 'T') {
			in_time = true;
			continue;
		}
		if (!scan_quantity(reading, &quantity) || !*reading->at ||
		    !strchr(in_time ? "HMS" : "YMWD", *reading->at))
			return false;

		bool is_month = *reading->at == 'M' && !in_time;

		if (!add_quantity(reading, quantity,
				  is_month ? UNIT_MONTH
					   : time_unit_find(value_bytes(reading->at, 1))))
			return false;
	}
	return in_time || reading->units_seen != 0;
}

struct error *interval_from_text(const struct conversion *how, struct value input,
				 struct value *result)
{
	char terminated[MAX_INPUT_SIZE + 1] = "";
	struct reading reading = {how, terminated};
	struct value text = text_trim(input);

	if (text.size > MAX_INPUT_SIZE)
		return invalid_text(how, input);
	memcpy(terminated, text.data, text.size);
	if (!(terminated[0] == 'P' ? scan_iso_8601(&reading) : scan_items(&reading)))
		return invalid_text(how, input);
	if (reading.is_out_of_range || reading.days != (int32_t)reading.days ||
	    reading.microseconds != (int64_t)reading.microseconds)
		return error_new("22015", "interval field value out of range: \"%.*s\"",
				 TEXT_EXCERPT(input));
	return interval_make(how->context->arena, (int64_t)reading.months, (int64_t)reading.days,
			     reading.microseconds, result);
}
