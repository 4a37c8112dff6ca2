/* dual and the dba_ views. Names are as they are stored, which mostly means in lower case. */
#include "sql/catalog/fixed.h"
#include "storage/transaction/prepared.h"

static struct error *read_dual(struct row_collector *rows)
{
	ADD_ROW(rows, value_string("X"));
	return NULL;
}

static void add_object(struct row_collector *rows, const struct object *object, uint32_t id,
		       const char *name, const char *type, const struct segment *segment)
{
	ADD_ROW(rows, value_string(object->definition->owner), value_string(name),
		value_integer(id), segment ? value_integer(segment->object) : value_null(),
		value_string(type), value_from_wall(object->definition->created),
		value_from_wall(object->definition->changed));
}

static struct error *read_objects(struct row_collector *rows)
{
	static const char *const types[] = {[RELATION_TABLE] = "TABLE",
					    [RELATION_VIEW] = "VIEW",
					    [RELATION_SEQUENCE] = "SEQUENCE"};

	FOR_EACH_STORED_OBJECT(object, rows->edition) {
		const struct relation *relation = &object->relation;

		add_object(rows, object, relation->id, relation->name, types[relation->kind],
			   relation->heap ? &relation->heap->segment : NULL);
		for (size_t i = 0; i < relation->index_count; i++) {
			const struct index *index = &relation->indexes[i];

			add_object(rows, object, index->id, index->name, "INDEX",
				   &index->btree->segment);
		}
	}
	return NULL;
}

typedef void segment_lister(struct row_collector *rows, const struct value named[3],
			    const struct segment_layout *layout);

static struct error *read_each_segment(struct row_collector *rows, segment_lister *list)
{
	FOR_EACH_STORED_OBJECT(object, rows->edition) {
		const struct relation *table = &object->relation;

		for (size_t i = 0; table->heap && i <= table->index_count; i++) {
			const struct index *index = i > 0 ? &table->indexes[i - 1] : NULL;
			const struct value named[] = {
				value_string(object->definition->owner),
				value_string(index ? index->name : table->name),
				value_string(index ? "INDEX" : "TABLE")};
			struct segment_layout layout;

			TRY(entry_layout(rows->session, index ? index->id : table->id, rows->arena,
					 &layout));
			if (layout.extent_count > 0)
				list(rows, named, &layout);
		}
	}
	return NULL;
}

static void list_segment(struct row_collector *rows, const struct value named[3],
			 const struct segment_layout *layout)
{
	ADD_ROW(rows, named[0], named[1], named[2], value_integer(layout->extents[0].first),
		value_integer((int64_t)layout->allocated_blocks * BLOCK_SIZE),
		value_integer(layout->allocated_blocks),
		value_integer((int64_t)layout->extent_count));
}

static void list_extents(struct row_collector *rows, const struct value named[3],
			 const struct segment_layout *layout)
{
	for (size_t i = 0; i < layout->extent_count; i++) {
		const struct extent *extent = &layout->extents[i];

		ADD_ROW(rows, named[0], named[1], named[2], value_integer((int64_t)i),
			value_integer(extent->first),
			value_integer((int64_t)extent->blocks * BLOCK_SIZE),
			value_integer(extent->blocks));
	}
}

static struct error *read_segments(struct row_collector *rows)
{
	return read_each_segment(rows, list_segment);
}

static struct error *read_extents(struct row_collector *rows)
{
	return read_each_segment(rows, list_extents);
}

static struct error *read_pending(struct row_collector *rows)
{
	struct prepared_transaction *list;
	size_t count;

	TRY(prepared_list(rows->session->sql->engine, rows->arena, &list, &count));
	for (size_t i = 0; i < count; i++)
		ADD_ROW(rows, value_string(xid_as_text(rows->arena, list[i].xid)),
			value_string(list[i].gid), value_string(list[i].owner),
			value_from_wall(list[i].prepared_at));
	return NULL;
}

/* The image is the one file. */
const struct fixed_relation system_relations[] = {
	{"dual", "dummy varchar", read_dual},
	{"dba_objects",
	 "owner text, object_name text, object_id int8, data_object_id int8, object_type text, "
	 "created timestamptz, last_ddl_time timestamptz",
	 read_objects},
	{"dba_segments",
	 "owner text, segment_name text, segment_type text, header_block int8, bytes int8, "
	 "blocks int8, extents int8, header_file int8 = 1",
	 read_segments},
	{"dba_extents",
	 "owner text, segment_name text, segment_type text, extent_id int8, block_id int8, "
	 "bytes int8, blocks int8, file_id int8 = 1",
	 read_extents},
	{"dba_2pc_pending",
	 "local_tran_id text, global_tran_id text, db_user text, prepared_time timestamptz, "
	 "state text = prepared",
	 read_pending},
	{NULL},
};
