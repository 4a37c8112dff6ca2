/* COPY's formats. Every input is also fed byte by byte, and must give the same. */
#include "sql/copy/copy.h"

#include "tests/sql/values_fixture.h"

static const char *const names[] = {"a", "b"};

#define TEXT .column_count = 2
#define CSV .format = COPY_CSV, .column_count = 2
#define ONE_COLUMN .format = COPY_CSV, .column_count = 1

static struct error *take_rows(struct copy_reader *reader, size_t columns, struct bytes *rows)
{
	for (;;) {
		const struct value *fields = NULL;

		TRY(copy_reader_next(reader, &fields));
		if (!fields)
			return NULL;
		for (size_t i = 0; i < columns; i++) {
			struct value field = fields[i].is_null ? value_string("NULL") : fields[i];

			bytes_printf(rows, "%.*s%c", (int)field.size, field.text,
				     i + 1 < columns ? '|' : ';');
		}
	}
}

/* Rows read "a|b;"; an error is its SQLSTATE and where it lies. */
static void check_reading(struct copy_options options, struct slice input, size_t step,
			  const char *expected)
{
	struct copy_reader *reader = NULL;
	struct error *error = NULL;
	struct bytes rows = {0};

	options.table_name = "t";
	options.column_names = names;
	assert_ok(copy_reader_create(&options, &reader));
	for (size_t at = 0; at < input.size && !error; at += step) {
		copy_reader_feed(reader, input.data + at, MIN(step, input.size - at));
		error = take_rows(reader, options.column_count, &rows);
	}
	if (!error) {
		copy_reader_finish(reader);
		error = take_rows(reader, options.column_count, &rows);
	}
	if (error)
		bytes_printf(&rows, "%s %.*s", error->sqlstate, (int)strcspn(error->message, ":"),
			     error->message);
	assert_string_equal(bytes_text(&rows), expected);
	error_free(error);
	bytes_destroy(&rows);
	copy_reader_destroy(reader);
}

static void reads_files_as_they_are_saved(void **state)
{
	static const bool second[] = {false, true};
	static const struct {
		struct copy_options options;
		const char *input, *rows;
	} cases[] = {
		{{TEXT}, "1\t\\N\n\\\\N\t\\t\\101\\x42\\\n\n\\.\n", "1|NULL;\\N|\tAB\n;"},
		{{TEXT}, "1\t2\n3\t\\000\n", "1|2;22021 COPY t, line 2"},
		{{TEXT}, "", ""},
		{{CSV},
		 "\xEF\xBB\xBF"
		 "1,2\r\n3,\"4\"",
		 "1|2;3|4;"},
		{{CSV}, "1,2\r3,4\r", "1|2;3|4;"},
		{{CSV}, "1,2\r\n\r\n\r\n", "1|2;"},
		{{CSV}, "1,2\n \t\n  ", "1|2;"},
		{{TEXT}, " \t \n \n", " | ;"},
		{{ONE_COLUMN}, "1\n \n", "1; ;"},
		{{CSV, .header = COPY_HEADER_MATCH}, "a , b\n1,2\n", "1|2;"},
		{{CSV}, ",\"\"\n\"x,\"\"y\r\n\",z\n", "NULL|;x,\"y\r\n|z;"},
		{{CSV, .escape = "\\"}, "\"\\\"\\\\\",\\\n", "\"\\|\\;"},
		{{CSV, .force_null = second}, "\"\",\"\"\n", "|NULL;"},
		{{CSV, .force_not_null = second}, ",\n", "NULL|;"},
		{{CSV, .header = COPY_HEADER_MATCH},
		 "\xEF\xBB\xBF"
		 "A,\"B\"\n1,2\n",
		 "1|2;"},
		{{CSV, .encoding = "Windows-1252"}, "\x80,\xE9", "€|é;"},
		{{CSV, .encoding = "shift_jis"}, "\x95\x5C,x\n", "表|x;"},
		{{ONE_COLUMN}, "1\n\n\n2\n", "1;NULL;NULL;2;"},
		{{ONE_COLUMN, .null_string = ""}, "1\n\n", "1;NULL;"},

		{{ONE_COLUMN}, "1\n\n", "1;22P04 COPY t, line 2"},
		{{CSV}, "1,2\n\n3,4\n", "1|2;22P04 COPY t, line 2"},
		{{CSV}, "\"1\n\",2\n3\n", "1\n|2;22P04 COPY t, line 3"},
		{{CSV}, "\xFF\xFEx,y\n", "22021 COPY t, line 1"},
		{{CSV}, "1,2\n \n3,4\n", "1|2;22P04 COPY t, line 2"},
		{{CSV}, "1,2,3\n", "22P04 COPY t, line 1"},
		{{CSV}, "1,2\n3,\"4\n5,6\n", "1|2;22P04 COPY t, line 2"},
		{{CSV}, "1,2\n3,\r4\n", "1|2;22P04 COPY t, line 2"},
		{{CSV}, "1,2\n\\.\n3,4\n", "1|2;22P04 COPY t, line 3"},
		{{CSV}, "1,2\n3,\xE9\n", "1|2;22021 COPY t, line 2"},
		{{CSV, .header = COPY_HEADER_MATCH}, "b,a\n", "22P04 COPY t, line 1"},
		{{CSV, .encoding = "win1252"}, "1,2\n3,\x81\n", "1|2;22P05 COPY t, line 2"},
		{{CSV, .encoding = "latin1"},
		 "\xEF\xBB\xBF"
		 "1,2\n",
		 "22P04 COPY t, line 1"},
	};

	for (size_t step = 1; step <= 100; step *= 100) {
		for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
			check_reading(cases[i].options, slice_of_text(cases[i].input), step,
				      cases[i].rows);
	}
}

static void writes_what_it_reads(void **state)
{
	static const struct {
		struct copy_options options;
		const char *fields[2], *line;
	} cases[] = {
		{{TEXT}, {"\\N\t\n", NULL}, "\\\\N\\t\\n\t\\N\n"},
		{{TEXT, .delimiter = ","}, {"a,b", ""}, "a\\,b,\n"},
		{{CSV, .header = COPY_HEADER_PRESENT}, {"", NULL}, "a,b\n\"\",\n"},
		{{CSV}, {"\"", "\r"}, "\"\"\"\",\"\r\"\n"},
		{{CSV, .encoding = "LATIN-1"}, {"é", "x"}, "\xE9,x\n"},
		{{ONE_COLUMN}, {"\\."}, "\"\\.\"\n"},
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		const char *const *texts = cases[i].fields;
		struct value fields[] = {value_string(texts[0]), value_string(texts[1])};
		struct copy_options options = cases[i].options;
		struct copy_writer *writer = NULL;
		struct bytes out = {0};
		char *rows = options.column_count == 1
				     ? xasprintf("%s;", texts[0])
				     : xasprintf("%s|%s;", texts[0], texts[1] ? texts[1] : "NULL");

		options.column_names = names;
		assert_ok(copy_writer_create(&options, &writer));
		assert_ok(copy_writer_header(writer, &out));
		assert_ok(copy_writer_row(writer, fields, &out));
		assert_string_equal(bytes_text(&out), cases[i].line);
		check_reading(options, bytes_slice(&out), 1, rows);
		free(rows);
		bytes_destroy(&out);
		copy_writer_destroy(writer);
	}
}

static void refuses_contradictory_options(void **state)
{
	struct copy_reader *reader = NULL;

	assert_sqlstate(copy_reader_create(&(struct copy_options){TEXT, .quote = "'"}, &reader),
			"0A000");
	assert_sqlstate(copy_reader_create(&(struct copy_options){CSV, .quote = ","}, &reader),
			"22023");
	assert_sqlstate(copy_reader_create(&(struct copy_options){CSV, .delimiter = ""}, &reader),
			"0A000");
	assert_sqlstate(copy_reader_create(&(struct copy_options){CSV, .encoding = "x"}, &reader),
			"22023");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(reads_files_as_they_are_saved),
		cmocka_unit_test(writes_what_it_reads),
		cmocka_unit_test(refuses_contradictory_options),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
