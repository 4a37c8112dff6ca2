// Stock JDBC against the URL in the first argument. Prints what it found, for test_drivers.py.
import java.sql.Connection;
import java.sql.DatabaseMetaData;
import java.sql.DriverManager;
import java.sql.PreparedStatement;
import java.sql.ResultSet;

public class Client {
    static void print(ResultSet rows, String... columns) throws Exception {
        while (rows.next())
            for (String column : columns)
                System.out.print(rows.getString(column) + " ");
        System.out.println();
    }

    // What migration tools and Hibernate ask.
    static void describe(Connection db) throws Exception {
        db.createStatement().execute(
            "create table part (n int, jdbc int references jdbc, primary key (jdbc, n))");
        DatabaseMetaData schema = db.getMetaData();
        print(schema.getTables(null, "public", "part", null), "TABLE_NAME", "TABLE_TYPE");
        print(schema.getColumns(null, "public", "jdbc", "%"), "COLUMN_NAME", "TYPE_NAME");
        print(schema.getPrimaryKeys(null, "public", "part"), "KEY_SEQ", "COLUMN_NAME");
        print(schema.getImportedKeys(null, "public", "part"), "FKCOLUMN_NAME", "PKCOLUMN_NAME");
        print(schema.getIndexInfo(null, "public", "jdbc", true, true), "INDEX_NAME", "COLUMN_NAME");
        print(schema.getFunctions(null, "pg_catalog", "pi"), "FUNCTION_NAME");
        System.out.println(schema.getTypeInfo().next() + " "
                           + schema.getSQLKeywords().contains(",ilike,"));
    }

    public static void main(String[] arguments) throws Exception {
        try (Connection db = DriverManager.getConnection(arguments[0])) {
            db.createStatement().execute("create table jdbc (id int primary key, name text)");
            db.setAutoCommit(false);
            PreparedStatement insert = db.prepareStatement("insert into jdbc values (?, ?)");
            for (int id = 1; id <= 25; id++) {
                insert.setInt(1, id);
                insert.setString(2, "name " + id);
                insert.addBatch();
            }
            insert.executeBatch();
            db.commit();

            // From its fifth use, the driver names the statement and asks for binary results.
            PreparedStatement select = db.prepareStatement("select id from jdbc where id > ?");
            select.setFetchSize(10);
            for (int use = 0; use < 7; use++) {
                select.setLong(1, 0);
                int count = 0, sum = 0;
                for (ResultSet rows = select.executeQuery(); rows.next(); count++)
                    sum += rows.getInt(1);
                System.out.println(count + " " + sum);
            }
            db.commit();
            describe(db);
        }
    }
}
