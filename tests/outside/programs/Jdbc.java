import java.io.StringReader;
import java.io.StringWriter;
import java.sql.*;
import java.util.*;
import java.util.concurrent.*;
import org.postgresql.PGConnection;

public class Jdbc {
    // The subquery stands twice, so that a rule fires.
    static final String STOCKED = """
        SELECT p.id, (SELECT sum(s.quantity) FROM stock s WHERE s.product_id = p.id AND s.quantity > ?)
        FROM product p
        WHERE (SELECT sum(s.quantity) FROM stock s WHERE s.product_id = p.id AND s.quantity > ?) > ?
          AND p.shop_id < ?
        ORDER BY 1""";
    // The driver names a statement at its fifth execution, and then asks for binary results.
    static final int ROUNDS = 8;

    static String url;

    public static void main(String[] arguments) throws Exception {
        url = arguments[0];
        sharing();
        try (Connection first = connect(); Connection second = connect()) {
            rewriting(first, second);
            execute(first, "CREATE TABLE note (id int PRIMARY KEY, body text)");
            transactions(first, second);
            batches(first);
            copy(first, second);
            cursor(first, second);
            listen(first, second);
            cancel(first, second);
            try (ResultSet keys = first.getMetaData().getPrimaryKeys(null, "public", "note")) {
                expect("id", keys.next() ? keys.getString("COLUMN_NAME") : null);
            }
            execute(first, "DROP TABLE note");
        }
    }

    /** The driver calls every client's first statement S_1. */
    static void sharing() throws Exception {
        List<Callable<Void>> clients = new ArrayList<>();
        for (int n : new int[] {0, 1, 2, 3, 4}) {
            clients.add(() -> {
                try (Connection client = connect()) {
                    execute(client, "SET app.tenant = " + n);
                    var sum = client.prepareStatement("SELECT ? + " + n + " + current_setting('app.tenant')::int");
                    for (int round = 0; round < 3 * ROUNDS; round++) {
                        sum.setInt(1, round);
                        expect(List.of("" + (round + 2 * n)), rows(sum.executeQuery()));
                    }
                }
                return null;
            });
        }
        ExecutorService threads = Executors.newCachedThreadPool();
        var results = threads.invokeAll(clients);
        threads.shutdown();
        for (var result : results) result.get();
    }

    /** The second client takes the backend that the first had last, and so sends it to the other one. */
    static void rewriting(Connection first, Connection second) throws Exception {
        var stocked = first.prepareStatement(STOCKED);
        for (int round = 0; round < ROUNDS; round++) {
            execute(second, "COMMIT; BEGIN");
            int[] values = {5, round % 3 == 1 ? 30 : 5, 50, 5 + round};
            for (int at = 0; at < values.length; at++) stocked.setInt(at + 1, values[at]);
            ResultSet result = stocked.executeQuery();
            var columns = result.getMetaData();
            System.out.println(columns.getColumnLabel(2) + " " + columns.getColumnTypeName(2));
            var rows = rows(result);
            expect(false, rows.isEmpty());
            System.out.println(rows);
        }
        execute(second, "COMMIT");
    }

    static void transactions(Connection first, Connection second) throws Exception {
        first.setAutoCommit(false);
        first.setTransactionIsolation(Connection.TRANSACTION_SERIALIZABLE);
        execute(first, "INSERT INTO note VALUES (1)");
        Savepoint before = first.setSavepoint();
        expect("23505", failure(() -> execute(first, "INSERT INTO note VALUES (1)")));
        first.rollback(before);
        expect(List.of(), query(second, "SELECT id FROM note"));
        expect(Connection.TRANSACTION_READ_COMMITTED, second.getTransactionIsolation());
        first.setAutoCommit(true);
        expect(Connection.TRANSACTION_SERIALIZABLE, first.getTransactionIsolation());
        expect(List.of("1"), query(second, "DELETE FROM note RETURNING id"));
    }

    static void batches(Connection client) throws Exception {
        var insert = client.prepareStatement("INSERT INTO note VALUES (?)", new String[] {"id"});
        for (int id = 0; id < 1000; id++) {
            insert.setInt(1, id);
            insert.addBatch();
        }
        expect(1000, Arrays.stream(insert.executeBatch()).sum());
        expect("999", rows(insert.getGeneratedKeys()).get(999));
        for (int id : new int[] {1000, 5, 1001}) {
            insert.setInt(1, id);
            insert.addBatch();
        }
        expect("23505", failure(insert::executeBatch));
        expect(1000, client.createStatement().executeUpdate("DELETE FROM note"));
    }

    static void copy(Connection first, Connection second) throws Exception {
        var lines = new StringBuilder();
        for (int n = 0; n < 20000; n++) lines.append(n + "\t\u017c\u00f3\u0142w " + n + "\n");
        var in = first.unwrap(PGConnection.class).getCopyAPI();
        expect("22P02", failure(() -> in.copyIn("COPY note FROM STDIN", new StringReader("x\ty\n"))));
        expect(20000L, in.copyIn("COPY note FROM STDIN", new StringReader(lines.toString())));
        var dump = new StringWriter();
        second.unwrap(PGConnection.class).getCopyAPI().copyOut("COPY (TABLE note ORDER BY id) TO STDOUT", dump);
        expect(lines.toString(), dump.toString());
    }

    static void cursor(Connection first, Connection second) throws Exception {
        first.setAutoCommit(false);
        var statement = first.prepareStatement("SELECT id FROM note WHERE id IN (8, 2, 6, 4, 10) ORDER BY 1");
        statement.setFetchSize(2);
        ResultSet result = statement.executeQuery();
        expect(List.of("20000"), query(second, "SELECT count(*) FROM note"));
        expect(List.of("2", "4", "6", "8", "10"), rows(result));
        first.setAutoCommit(true);
    }

    static void listen(Connection first, Connection second) throws Exception {
        execute(first, "LISTEN news");
        execute(second, "NOTIFY news, 'hello'");
        expect("hello", first.unwrap(PGConnection.class).getNotifications(0)[0].getParameter());
        execute(first, "UNLISTEN news");
    }

    static void cancel(Connection first, Connection second) throws Exception {
        Statement sleep = first.createStatement();
        var outcome = new FutureTask<>(() -> failure(() -> sleep.execute("SELECT pg_sleep(100)")));
        new Thread(outcome).start();
        while (query(second, "SELECT 1 FROM pg_stat_activity WHERE wait_event = 'PgSleep'").isEmpty()) {
            Thread.sleep(20);
        }
        sleep.cancel();
        expect("57014", outcome.get());
    }

    static Connection connect() throws SQLException {
        return DriverManager.getConnection(url, "app", "secret");
    }

    static boolean execute(Connection client, String sql) throws SQLException {
        return client.createStatement().execute(sql);
    }

    static List<String> query(Connection client, String sql) throws SQLException {
        return rows(client.createStatement().executeQuery(sql));
    }

    static List<String> rows(ResultSet result) throws SQLException {
        List<String> rows = new ArrayList<>();
        while (result.next()) {
            var row = new StringJoiner("|");
            for (int at = 1; at <= result.getMetaData().getColumnCount(); at++) row.add(result.getString(at));
            rows.add(row.toString());
        }
        return rows;
    }

    /** The SQLSTATE that the action fails with. */
    static String failure(Callable<?> action) throws Exception {
        try {
            action.call();
            return "no failure";
        } catch (SQLException error) {
            return error.getSQLState();
        }
    }

    static void expect(Object expected, Object found) {
        if (!expected.equals(found)) throw new AssertionError("expected " + expected + ", found " + found);
    }
}
