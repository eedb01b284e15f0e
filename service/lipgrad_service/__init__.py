"""The lipgrad server: api → queue → storage. Its public interface is HTTP, not Python."""
