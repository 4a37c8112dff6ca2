#include "node/configuration.h"
#include "tests/support/support.h"

static struct configuration parse(const char *text)
{
	struct configuration configuration;

	assert_ok(configuration_parse(slice_of_text(text), &configuration));
	return configuration;
}

static struct parameters resolve(const char *text, instance_id instance)
{
	struct configuration configuration = parse(text);
	struct parameters parameters;

	assert_ok(configuration_resolve(&configuration, instance, &parameters));
	configuration_destroy(&configuration);
	return parameters;
}

static void assert_refused(struct slice text, const char *message, const char *hint)
{
	struct configuration configuration;
	struct error *error = configuration_parse(text, &configuration);

	assert_non_null(error);
	assert_memory_equal(error->message, message, strlen(message));
	assert_true(!hint || strstr(error->hint, hint));
	error_free(error);
}

static void a_section_overrides_the_common_part(void **state)
{
	const char *text = "sessions = 10\n[instance 2]\nsessions = 20\n[instance 3]\n"
			   "[instance 2]\nsessions = 21\n";
	struct configuration configuration = parse(text);

	assert_int_equal(configuration.instances, instance_bit(2) | instance_bit(3));
	assert_int_equal(resolve(text, 1).sessions, 10);
	assert_int_equal(resolve(text, 2).sessions, 21);
	assert_int_equal(resolve(text, 3).sessions, 10);
	configuration_destroy(&configuration);
}

static void a_common_port_counts_up(void **state)
{
	struct configuration configuration = parse("port = 65535\n");
	struct parameters parameters;

	assert_int_equal(resolve("port = 6000\n[instance 2]\nport = 7000\n", 3).port, 6002);
	assert_int_equal(resolve("port = 6000\n[instance 2]\nport = 7000\n", 2).port, 7000);
	assert_int_equal(resolve("", 3).http_port, 0);
	assert_sqlstate(configuration_resolve(&configuration, 2, &parameters), "22023");
	configuration_destroy(&configuration);
}

static void files_are_read_as_people_save_them(void **state)
{
	const char *text = "\xef\xbb\xbfSessions=12 # few\r\n\r\n  ; a remark\r\n"
			   "\timage = 'my #1 image' # quoted\r\n [ Instance 2 ] # the second\r\n"
			   "   MAX_MESSAGE_SIZE = 1M";
	struct parameters parameters = resolve(text, 2);

	assert_int_equal(parameters.sessions, 12);
	assert_string_equal(parameters.image, "my #1 image");
	assert_int_equal(parameters.max_message_size, MIB);
}

static void a_comment_ends_at_a_carriage_return(void **state)
{
	assert_string_equal(resolve("# ours\rssl = required\rport = 1\r", 1).ssl, "required");
}

static void utf16_is_read_by_its_mark(void **state)
{
	static const uint16_t text[] = u"\ufeffimage = caf\u00e9\r\n";
	struct configuration configuration;

	assert_ok(configuration_parse(slice_of(text, sizeof(text) - 2), &configuration));
	assert_string_equal(configuration.assignments[0].value, "caf\xc3\xa9");
	configuration_destroy(&configuration);
}

static void a_file_name_need_not_be_utf8(void **state)
{
	assert_string_equal(resolve("# caf\xe9\nimage = caf\xe9\n", 1).image, "caf\xe9");
}

static void mistakes_are_named_with_their_line(void **state)
{
	char *long_line = xasprintf("\nimage = %0400d\n", 1);

	assert_refused(slice_of_text("\n\nsesions = 1\n"), "line 3: ", "sessions");
	assert_refused(slice_of_text("port = 1\nsessions = many\n"), "line 2: ", NULL);
	assert_refused(slice_of_text("port\nsesions = 1\n"), "line 1: expected name = value", NULL);
	assert_refused(slice_of_text("\n[instance 65]\n"), "line 2: ", "[instance N]");
	assert_refused(slice_of_text("[node 1]\n"), "line 1: ", "[instance N]");
	assert_refused(slice_of_text("[instance 1] port = 1\n"), "line 1: ", "[instance N]");
	assert_refused(slice_of_text(long_line), "line 2: longer than", NULL);
	assert_refused(slice_of("p\0o\0", 4), "line 1: ", "UTF-16");
	free(long_line);
}

static void edits_keep_the_rest_of_the_file(void **state)
{
	struct configuration configuration = parse("# mine\nPORT = 1\n\n[instance 1]\nport = 9");

	assert_ok(configuration_set(&configuration, "port", "2"));
	assert_ok(configuration_set(&configuration, "image", "a #b"));
	assert_ok(configuration_add_instance(&configuration, 1));
	assert_ok(configuration_add_instance(&configuration, 2));
	assert_sqlstate(configuration_set(&configuration, "image", "a\nport = 3"), "22023");
	assert_string_equal(configuration.text, "# mine\nport = 2\nimage = 'a #b'\n\n"
						"[instance 1]\nport = 9\n\n[instance 2]\n");
	configuration_destroy(&configuration);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_section_overrides_the_common_part),
		cmocka_unit_test(a_common_port_counts_up),
		cmocka_unit_test(files_are_read_as_people_save_them),
		cmocka_unit_test(a_comment_ends_at_a_carriage_return),
		cmocka_unit_test(utf16_is_read_by_its_mark),
		cmocka_unit_test(a_file_name_need_not_be_utf8),
		cmocka_unit_test(mistakes_are_named_with_their_line),
		cmocka_unit_test(edits_keep_the_rest_of_the_file),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
