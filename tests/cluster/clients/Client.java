// Stock JDBC against the URL in the first argument. Prints what it found, for test_drivers.py.
import java.sql.Connection;
import java.sql.DriverManager;
import java.sql.PreparedStatement;
import java.sql.ResultSet;

public class Client {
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
        }
    }
}
