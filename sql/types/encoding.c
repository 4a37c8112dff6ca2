#include "sql/types/encoding.h"

#include <errno.h>
#include <iconv.h>

#include "common/error.h"
#include "sql/types/text.h"

/* No character of these encodings grows more than this in either direction. */
#define MAX_GROWTH 4

struct encoding {
	const char *name;
	const char *system_name;
	const char *alias;
};

static const struct encoding encodings[] = {
	{"UTF8", NULL, "unicode"},
	{"SQL_ASCII", NULL, "ascii"},
	{"LATIN1", "ISO-8859-1"},
	{"LATIN2", "ISO-8859-2"},
	{"LATIN3", "ISO-8859-3"},
	{"LATIN4", "ISO-8859-4"},
	{"LATIN5", "ISO-8859-9"},
	{"LATIN6", "ISO-8859-10"},
	{"LATIN7", "ISO-8859-13"},
	{"LATIN8", "ISO-8859-14"},
	{"LATIN9", "ISO-8859-15"},
	{"LATIN10", "ISO-8859-16"},
	{"ISO_8859_5", "ISO-8859-5"},
	{"ISO_8859_6", "ISO-8859-6"},
	{"ISO_8859_7", "ISO-8859-7"},
	{"ISO_8859_8", "ISO-8859-8"},
	{"WIN866", "CP866", "windows866"},
	{"WIN874", "CP874", "windows874"},
	{"WIN1250", "CP1250", "windows1250"},
	{"WIN1251", "CP1251", "windows1251"},
	{"WIN1252", "CP1252", "windows1252"},
	{"WIN1253", "CP1253", "windows1253"},
	{"WIN1254", "CP1254", "windows1254"},
	{"WIN1255", "CP1255", "windows1255"},
	{"WIN1256", "CP1256", "windows1256"},
	{"WIN1257", "CP1257", "windows1257"},
	{"WIN1258", "CP1258", "windows1258"},
	{"KOI8R", "KOI8-R", "koi8"},
	{"KOI8U", "KOI8-U"},
	{"SJIS", "CP932", "shiftjis"},
	{"EUC_JP", "EUC-JP"},
	{"EUC_KR", "EUC-KR"},
	{"EUC_CN", "EUC-CN"},
	{"GBK", "GBK", "cp936"},
	{"GB18030", "GB18030"},
	{"BIG5", "BIG5", "cp950"},
	{"UHC", "CP949"},

};

struct converter {
	iconv_t iconv;
	const struct encoding *encoding;
	enum conversion_direction direction;
};

/* Case and punctuation do not count. */
static bool is_same_name(const char *given, const char *known)
{
	for (; known; given++, known++) {
		given += strspn(given, "-_ ");
		known += strspn(known, "-_");
		if (!*given || to_lower((uint8_t)*given) != to_lower((uint8_t)*known))
			return *given == *known;
	}
	return false;
}

static const struct encoding *find_encoding(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(encodings); i++) {
		if (is_same_name(name, encodings[i].name) ||
		    is_same_name(name, encodings[i].system_name) ||
		    is_same_name(name, encodings[i].alias))
			return &encodings[i];
	}
	return NULL;
}

const char *encoding_find(const char *name)
{
	const struct encoding *encoding = find_encoding(name);

	return encoding ? encoding->name : NULL;
}

struct error *converter_open(const char *name, enum conversion_direction direction,
			     struct converter **converter)
{
	const struct encoding *encoding = find_encoding(name);

	*converter = NULL;
	if (!encoding)
		return error_hint(error_new("22023", "\"%s\" is not a valid encoding name", name),
				  "Some names are UTF8, LATIN1, LATIN9, WIN1252 and SJIS.");
	if (!encoding->system_name)
		return NULL;

	iconv_t iconv = direction == TO_UTF8 ? iconv_open("UTF-8", encoding->system_name)
					     : iconv_open(encoding->system_name, "UTF-8");

	if ((intptr_t)iconv == -1)
		return error_new("0A000", "this system cannot convert encoding %s", encoding->name);
	*converter = NEW(struct converter);
	**converter = (struct converter){iconv, encoding, direction};
	return NULL;
}

void converter_close(struct converter *converter)
{
	if (converter)
		iconv_close(converter->iconv);
	free(converter);
}

static struct error *unconvertible(const struct converter *converter, struct slice rest)
{
	if (converter->direction == TO_UTF8)
		return error_new("22P05", "byte 0x%02x starts no character of encoding \"%s\"",
				 rest.data[0], converter->encoding->name);
	return error_new("22P05", "character \"%.*s\" has no equivalent in encoding \"%s\"",
			 (int)MIN(utf8_size(rest.data[0]), rest.size), (const char *)rest.data,
			 converter->encoding->name);
}

struct error *converter_run(struct converter *converter, struct slice *input, bool is_complete,
			    struct bytes *out)
{
	if (!converter) {
		bytes_append(out, input->data, input->size);
		input->size = 0;
		return NULL;
	}

	size_t room = (input->size + 1) * MAX_GROWTH;
	char *to = (char *)bytes_reserve(out, room);
	char *from = (char *)input->data;
	int failure = 0;

	if (input->size > 0 && iconv(converter->iconv, &from, &input->size, &to, &room) == SIZE_MAX)
		failure = errno;
	/* Some encodings hold a character back, to see whether an accent follows. */
	if (is_complete)
		iconv(converter->iconv, NULL, NULL, &to, &room);
	input->data = (const uint8_t *)from;
	out->size = (size_t)((uint8_t *)to - out->data);
	if (failure == EINVAL && is_complete)
		return error_new("22021", "the data ends within a character of encoding \"%s\"",
				 converter->encoding->name);
	return failure && failure != EINVAL ? unconvertible(converter, *input) : NULL;
}
